"""The `model.*` keys that those releases had. The migration gathers them in `model.frozen`."""

from tcn_lightning.settings import Strict


class FrozenSettings(Strict):
    relative: bool
    context: bool
    in_context: bool
    seasonal: bool
    seasonal_cycles: int
    slow_cycles: int
    decoder_width: int = 32  # an autoregressive network's readout had no key for it
