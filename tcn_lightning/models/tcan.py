"""The temporal convolutional attention network of Lin, Koprinska and Rana (2021)."""

import torch
from pydantic import Field
from torch import Tensor

from tcn_lightning.batch import Attention, Batch, Shapes
from tcn_lightning.models.autoregressive import Stepper
from tcn_lightning.models.tcnn_ar import AutoregressiveTCNN
from tcn_lightning.nn.attention import SparseAttention


class TCAN(AutoregressiveTCNN):
    """A shallow TCNN whose states each attend sparsely to the `window` states before them.

        y[t-1], covariates[t] -> residual blocks -> h[t]
        entmax(h[t] . h[t-window : t]) weighs those states -> context c[t]
        [c[t], h[t]] -> linear -> mean and variance of y[t], which is fed back

    By default, [c[t], h[t]] of the origin goes to the pretrained decoder instead.

    `last_state` is that pass as the paper draws it. `one_pass` does it for all steps of a training
    stretch at once, and `incremental` for one new step of a forecast.
    """

    class Settings(AutoregressiveTCNN.Settings):
        alpha: float = Field(ge=1, le=2)
        scaled_attention: bool

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__(shapes, settings)
        scale = self.width**-0.5 if settings.scaled_attention else 1.0
        self.attention = SparseAttention(settings.alpha, scale)

    @staticmethod
    def state_of(width: int, field: int, window: int) -> tuple[int, int]:
        return 2 * width, field - 1 + window  # the context, and the window that it comes from

    @staticmethod
    def automatic_dilations(shapes: Shapes, settings: AutoregressiveTCNN.Settings) -> list[int]:
        # Attention covers the window, so three blocks are enough; a tiny window needs fewer.
        return [1, 2, 4][: shapes.window.bit_length()]

    def last_state(self, windows: Tensor) -> Tensor:
        states = self.stack(windows, outputs=windows.shape[1])
        now = states[:, -1:]
        before = states[:, :-1]
        return self.attention(now, before)[:, 0]

    def one_pass(self, x: Tensor) -> Tensor:
        window = self.shapes.window
        states = self.stack(x, outputs=x.shape[1] - self.context + window)
        return self.attention(states[:, window:], states[:, :-1])

    def incremental(self, x: Tensor, origins: int) -> Stepper:
        window = self.shapes.window
        shared, convolve = self.prefill(x, origins, kept=window + origins - 1)
        own: list[Tensor] = []  # the states decoded so far that are still in the window

        def step(inputs: Tensor) -> Tensor:
            state = convolve(inputs)
            decoded = torch.stack(own, 2) if own else None
            joined = self.attention(state, shared[:, len(own) :], decoded)
            own[:] = [*own, state][-window:]
            return joined

        return step

    def attention_of(self, batch: Batch) -> Attention:
        steps: list[Tensor] = []
        with self.attention.weigh.register_forward_hook(lambda _, __, out: steps.append(out)):
            self(batch)
        return super().attention_of(batch)._replace(of_steps=torch.cat(steps, 1))
