"""The TCN of Lara-Benítez, Carranza-García, Luna-Romera and Riquelme (2020)."""

from typing import Literal

from pydantic import PositiveInt

from tcn_lightning.batch import Shapes
from tcn_lightning.models.convolutional import ConvolutionalNetwork
from tcn_lightning.models.sizes import Dilated, Several
from tcn_lightning.nn.convolution import dilations_within, powers_within
from tcn_lightning.nn.residual import SkipStack

AUTOMATIC = {"auto": dilations_within, "powers": powers_within}


class TCN(ConvolutionalNetwork):
    """`blocks` repeats of one residual unit per dilation; their summed skips feed the decoder.

    window -> 1x1 convolution -> unit -> unit -> ... -> unit
                                  |       |              |
                                  +-------+-- sum -------+-> last step -> decoder -> horizon

    A unit is two dilated causal convolutions with ReLU, plus a 1x1 shortcut (`SkipStack`).
    """

    class Settings(ConvolutionalNetwork.Settings, Dilated):
        dilations: Literal["auto", "powers"] | Several  # type: ignore[assignment]
        blocks: PositiveInt
        filters: PositiveInt

    linear_layers = 2

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__(shapes, settings, state_size=settings.filters)
        kernel_size = settings.kernel_size
        blocks = settings.blocks
        dilations = settings.dilations
        if isinstance(dilations, str):
            dilations = tuple(AUTOMATIC[dilations](shapes.window, kernel_size, blocks))
        sizes = self.input_size, settings.filters, kernel_size
        self.use(SkipStack(*sizes, list(dilations) * blocks, self.dropout_rate))
