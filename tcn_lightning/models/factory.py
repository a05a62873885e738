"""The one place that picks a network's inputs and decoder: pretrained, plain or frozen."""

from collections.abc import Mapping
from typing import Any

from tcn_lightning.batch import Shapes
from tcn_lightning.components.decoder import Decoder, PlainDecoder, Readout
from tcn_lightning.components.inputs import Inputs
from tcn_lightning.components.pretrained_decoder import PretrainedDecoder
from tcn_lightning.components.settings import NetworkSettings
from tcn_lightning.components.surprise_inputs import SurpriseInputs
from tcn_lightning.legacy.baseline_decoder import BaselineDecoder, LevelDecoder
from tcn_lightning.legacy.direct_readout import DirectReadout
from tcn_lightning.legacy.engineered_inputs import EngineeredInputs
from tcn_lightning.legacy.fallback import Fallback
from tcn_lightning.legacy.settings import FrozenSettings
from tcn_lightning.nn.heads import Head


def build_pair(
    shapes: Shapes, settings: NetworkSettings, head: Head, readout: Readout
) -> tuple[Inputs, Decoder]:
    if settings.fine_tunes:
        surprises = SurpriseInputs(shapes, settings, readout.window)
        return surprises, PretrainedDecoder(surprises, head, readout, settings)
    frozen = FrozenSettings(**settings.frozen) if settings.frozen else None
    if frozen and (frozen.seasonal or frozen.relative or frozen.context or frozen.in_context):
        engineered = EngineeredInputs(shapes, settings, frozen, readout.whole_horizon)
        return engineered, BaselineDecoder(engineered, head, readout, settings, frozen)
    plain = Inputs(shapes, settings, readout.whole_horizon)
    if frozen:
        return plain, LevelDecoder(plain, head, readout, settings, frozen)
    return plain, PlainDecoder(plain, head, readout)


def frozen_readout(shapes: Shapes, settings: NetworkSettings, size: int) -> DirectReadout | None:
    """Of an autoregressive network of 0.3, whose states have that size."""
    frozen = FrozenSettings(**settings.frozen) if settings.frozen else None
    return DirectReadout(shapes, settings, frozen, size) if frozen and frozen.in_context else None


def frozen_fallback(shapes: Shapes, checkpoint: Mapping[str, Any]) -> Fallback | None:
    """The naive forecast that such a checkpoint blends in, if it has one."""
    return Fallback(shapes, **checkpoint["fallback"]) if "fallback" in checkpoint else None
