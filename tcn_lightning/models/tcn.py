"""The TCN of Lara-Benítez, Carranza-García, Luna-Romera and Riquelme (2020)."""

from typing import Literal

from pydantic import Field, PositiveInt
from torch import Tensor

from tcn_lightning.batch import Shapes
from tcn_lightning.models.direct import DirectNetwork
from tcn_lightning.nn.convolution import dilations_within, receptive_field
from tcn_lightning.nn.residual import SkipStack


class TCN(DirectNetwork):
    """`blocks` repeats of one residual unit per dilation; their summed skips feed the decoder."""

    class Settings(DirectNetwork.Settings):
        kernel_size: int = Field(ge=2)
        dilations: Literal["auto"] | tuple[PositiveInt, ...] = Field(min_length=1)
        blocks: PositiveInt
        filters: PositiveInt

    linear_layers = 2

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__(shapes, settings, state_size=settings.filters)
        self.dilations = (
            dilations_within(shapes.window, settings.kernel_size, settings.blocks)
            if settings.dilations == "auto"
            else list(settings.dilations)
        )
        self.stack = SkipStack(
            self.input_size,
            settings.filters,
            settings.kernel_size,
            self.dilations * settings.blocks,
            self.dropout_rate,
        )
        self.receptive_field = receptive_field(self.stack)
        # A wider field sees the zero padding, which lies elsewhere for each origin.
        self.shares_passes = self.receptive_field <= shapes.window

    def encode(self, windows: Tensor) -> Tensor:
        return self.stack(windows, outputs=1)[:, 0]

    def encode_stretch(self, x: Tensor, origins: int) -> Tensor:
        if not self.shares_passes:
            return super().encode_stretch(x, origins)
        return self.stack(x, outputs=origins)

    def summary(self) -> str:
        path = (
            "fits the window: many origins per pass"
            if self.shares_passes
            else "exceeds the window: one pruned pass per origin"
        )
        return (
            f"{super().summary()}; dilations {self.dilations}, "
            f"receptive field {self.receptive_field} {path}"
        )
