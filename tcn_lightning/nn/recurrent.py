"""Stacked recurrent layers."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

CELLS = {"rnn": nn.RNN, "lstm": nn.LSTM, "gru": nn.GRU}


class RecurrentStack(nn.Module):
    """Layers of any widths, with dropout after each."""

    def __init__(self, cell: str, inputs: int, widths: Sequence[int], dropout: float) -> None:
        super().__init__()
        self.layers = nn.ModuleList(
            CELLS[cell](before, after, batch_first=True)
            for before, after in pairwise([inputs, *widths])
        )
        self.dropout = nn.Dropout(dropout)

    def forward(self, x: Tensor, outputs: int, memory: dict[int, Any] | None = None) -> Tensor:
        """(N, T, inputs) -> the last `outputs` states. It goes on from `memory`, and updates it."""
        memory = {} if memory is None else memory
        # oneDNN has no 16-bit recurrent layers on most CPUs. GPUs keep their mixed precision.
        with torch.autocast("cpu", enabled=False):
            for depth, layer in enumerate(self.layers):
                x, memory[depth] = layer(self.dropout(x) if depth else x, memory.get(depth))
        return self.dropout(x[:, -outputs:])
