"""Stacked recurrent layers."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

CELLS = {"rnn": nn.RNN, "lstm": nn.LSTM, "gru": nn.GRU}


@torch.no_grad()
def _initialise(layer: Any) -> None:
    """As Keras does. With PyTorch's own start, an LSTM forgets a long window and learns slowly."""
    nn.init.xavier_uniform_(layer.weight_ih_l0)
    nn.init.orthogonal_(layer.weight_hh_l0)
    layer.bias_ih_l0.zero_()
    layer.bias_hh_l0.zero_()
    if isinstance(layer, nn.LSTM):
        layer.get_parameter("bias_ih_l0").chunk(4)[1].fill_(1)  # the forget gate starts open


def supported_precision() -> torch.autocast:
    """oneDNN has 16-bit recurrent layers on few CPUs. GPUs keep their mixed precision."""
    mixed = torch.is_autocast_enabled("cpu") and torch.backends.mkldnn.is_available()
    return torch.autocast("cpu", enabled=mixed and torch.ops.mkldnn._is_mkldnn_bf16_supported())


class RecurrentStack(nn.Module):
    """Layers of any widths, with dropout after each."""

    def __init__(self, cell: str, inputs: int, widths: Sequence[int], dropout: float) -> None:
        super().__init__()
        self.layers = nn.ModuleList(
            CELLS[cell](before, after, batch_first=True)
            for before, after in pairwise([inputs, *widths])
        )
        for layer in self.layers:
            _initialise(layer)
        self.dropout = nn.Dropout(dropout)

    def forward(self, x: Tensor, outputs: int, memory: dict[int, Any] | None = None) -> Tensor:
        """(N, T, inputs) -> the last `outputs` states. It goes on from `memory`, and updates it."""
        memory = {} if memory is None else memory
        with supported_precision():
            for depth, layer in enumerate(self.layers):
                x, memory[depth] = layer(self.dropout(x) if depth else x, memory.get(depth))
        return self.dropout(x[:, -outputs:])
