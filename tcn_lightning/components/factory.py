"""The one place that picks a network's pair of inputs and decoder."""

from tcn_lightning.batch import Shapes
from tcn_lightning.components.baseline_decoder import BaselineDecoder
from tcn_lightning.components.decoder import Decoder, Readout
from tcn_lightning.components.engineered_inputs import EngineeredInputs
from tcn_lightning.components.inputs import Inputs
from tcn_lightning.components.settings import NetworkSettings
from tcn_lightning.nn.heads import Head


def build_pair(
    shapes: Shapes,
    settings: NetworkSettings,
    head: Head,
    whole_horizon: bool,
    readout: Readout | None,
) -> tuple[Inputs, Decoder]:
    if settings.seasonal or settings.relative or settings.context or settings.in_context:
        engineered = EngineeredInputs(shapes, settings, whole_horizon)
        return engineered, BaselineDecoder(engineered, head, readout, settings)
    plain = Inputs(shapes, settings, whole_horizon)
    return plain, Decoder(plain, head, readout)
