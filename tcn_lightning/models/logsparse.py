"""The LogSparse Transformer (Li, Jin, Xuan, Zhou, Chen, Wang and Yan 2019)."""

import torch
import torch.nn.functional as F
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn

from tcn_lightning.batch import Shapes
from tcn_lightning.models.autoregressive import AutoregressiveNetwork, Stepper
from tcn_lightning.models.direct import windows_of
from tcn_lightning.models.sizes import Heads
from tcn_lightning.nn.transformer import ConvolutionalAttention, Memory, log_sparse_mask


class LogSparse(AutoregressiveNetwork):
    """A causal Transformer in which a step attends to logarithmically few earlier ones."""

    class Settings(AutoregressiveNetwork.Settings):
        layers: PositiveInt
        units: PositiveInt
        heads: Heads
        kernel_size: PositiveInt
        local_steps: NonNegativeInt

    mask: Tensor

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        units = settings.units
        length = shapes.window + shapes.lead
        super().__init__(shapes, settings, state_size=units, context=shapes.window)
        self.entry = nn.Linear(self.input_size, units)
        self.positions = nn.Parameter(0.1 * torch.randn(length, units))
        self.layers = nn.ModuleList(
            ConvolutionalAttention(units, settings.heads, settings.kernel_size, self.dropout_rate)
            for _ in range(settings.layers)
        )
        mask = log_sparse_mask(length, settings.local_steps)
        self.register_buffer("mask", mask, persistent=False)

    def _read(self, x: Tensor, position: int, memories: list[Memory]) -> Tensor:
        x = self.entry(x) + self.positions[position : position + x.shape[1]]
        for layer, memory in zip(self.layers, memories, strict=True):
            x = layer(x, self.mask, memory)
        return x

    def teacher_forcing(self, x: Tensor) -> Tensor:
        # Positions are learned for one window and one lead, so a longer stretch is cut into such.
        lead = self.shapes.lead
        count = x.shape[1] - self.context
        pieces = F.pad(x, (0, 0, 0, -count % lead)).unfold(1, self.context + lead, lead)
        states = self._read(pieces.mT.flatten(0, 1), 0, [[] for _ in self.layers])
        return states[:, self.context :].unflatten(0, (len(x), -1)).flatten(1, 2)[:, :count]

    def begin(self, x: Tensor, origins: int) -> Stepper:
        memories: list[Memory] = [[] for _ in self.layers]
        self._read(windows_of(x, self.context), 0, memories)
        positions = iter(range(self.context, len(self.positions)))

        def step(inputs: Tensor) -> Tensor:
            states = self._read(inputs.flatten(0, 1)[:, None], next(positions), memories)
            return states[:, 0].unflatten(0, (-1, origins))

        return step
