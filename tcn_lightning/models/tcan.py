"""The temporal convolutional attention network of Lin, Koprinska and Rana (2021)."""

from typing import Literal, Self

import torch
from pydantic import Field, PositiveInt, model_validator
from torch import Tensor

from tcn_lightning.batch import Shapes
from tcn_lightning.models.autoregressive import AutoregressiveNetwork, Stepper
from tcn_lightning.models.direct import each_window
from tcn_lightning.nn.attention import SparseAttention
from tcn_lightning.nn.convolution import RecordingRoute, causal_convs
from tcn_lightning.nn.residual import ResidualStack


class TCAN(AutoregressiveNetwork):
    """A few residual blocks give states; each attends sparsely to the `window` before it.

    The paper encodes each step's window afresh (`sliding`). The one-pass form convolves the whole
    stretch once, so the oldest states see real history where the paper's see zero padding.
    """

    class Settings(AutoregressiveNetwork.Settings):
        kernel_size: int = Field(ge=2)
        dilations: Literal["auto"] | tuple[PositiveInt, ...] = Field(min_length=1)
        blocks: PositiveInt
        filters: PositiveInt | tuple[PositiveInt, ...]
        alpha: float = Field(ge=1, le=2)
        scaled_attention: bool
        sliding: bool

        @model_validator(mode="after")
        def one_width_per_dilation(self) -> Self:
            listed = [len(x) for x in (self.filters, self.dilations) if isinstance(x, tuple)]
            if 0 in listed or len(set(listed)) > 1:
                raise ValueError("model.filters must be one number, or one number per dilation.")
            return self

        def levels(self, window: int) -> tuple[list[int], list[int]]:
            """The width and dilation of each residual block."""
            # Attention covers the window, so three blocks are enough; a tiny window needs fewer.
            depth = min(3, window.bit_length())
            depth = len(self.filters) if isinstance(self.filters, tuple) else depth
            doubling = [2**level for level in range(depth)]
            dilations = doubling if self.dilations == "auto" else list(self.dilations)
            filters = self.filters
            widths = [filters] * len(dilations) if isinstance(filters, int) else list(filters)
            return widths * self.blocks, dilations * self.blocks

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        widths, dilations = settings.levels(shapes.window)
        field = 1 + 2 * (settings.kernel_size - 1) * sum(dilations)
        context = shapes.window + (0 if settings.sliding else field - 1)
        super().__init__(shapes, settings, state_size=2 * widths[-1], context=context)
        self.receptive_field = field
        self.sliding = settings.sliding
        self.shares_passes = not settings.sliding
        self.stack = ResidualStack(
            self.input_size, widths, settings.kernel_size, dilations, self.dropout_rate
        )
        scale = widths[-1] ** -0.5 if settings.scaled_attention else 1.0
        self.attention = SparseAttention(settings.alpha, scale)

    def teach(self, x: Tensor) -> Tensor:
        window = self.shapes.window
        if self.sliding:
            return each_window(self._last_state, x, window + 1)
        states = self.stack(x, outputs=x.shape[1] - self.context + window)
        return self.attention(states[:, window:], states[:, :-1])

    def begin(self, x: Tensor, origins: int) -> Stepper:
        return self._slide(x) if self.sliding else self._increment(x, origins)

    def _last_state(self, windows: Tensor) -> Tensor:
        states = self.stack(windows, outputs=windows.shape[1])
        joined = self.attention(states[:, -1:], states[:, :-1])
        return joined[:, 0]

    def _slide(self, x: Tensor) -> Stepper:
        windows = x.unfold(1, self.shapes.window, 1).transpose(2, 3)  # (B, M, W, F)

        def step(inputs: Tensor) -> Tensor:
            nonlocal windows
            extended = torch.cat([windows, inputs[:, :, None]], 2)
            windows = extended[:, :, 1:]
            return self._last_state(extended.flatten(0, 1)).unflatten(0, (-1, inputs.shape[1]))

        return step

    def _increment(self, x: Tensor, origins: int) -> Stepper:
        window = self.shapes.window
        recording = RecordingRoute(
            causal_convs(self.stack), x.shape[1], window + origins - 1, origins
        )
        shared = self.stack.follow(recording.enter(x), recording)[:, -(window + origins - 1) :]
        route = recording.onward()
        own: list[Tensor] = []  # the states decoded so far that are still in the window

        def step(inputs: Tensor) -> Tensor:
            state = self.stack.follow(inputs, route)
            decoded = torch.stack(own, 2) if own else None
            joined = self.attention(state, shared[:, len(own) :], decoded)
            own[:] = [*own, state][-window:]
            return joined

        return step

    def summary(self) -> str:
        path = "sliding windows" if self.sliding else "one pass, incremental decoding"
        return f"{super().summary()}; receptive field {self.receptive_field}; {path}"
