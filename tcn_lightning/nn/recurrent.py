"""Stacked recurrent layers."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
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


def supported_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Turns mixed precision off where recurrent layers cannot keep to it.

    oneDNN has 16-bit ones on few CPUs. cuDNN runs them in fp16 even when bf16 is asked for, which
    comes without a gradient scaler.
    """
    if device.type == "meta" or not torch.is_autocast_enabled(device.type):
        return nullcontext()
    if device.type == "cpu":
        kept = torch.backends.mkldnn.is_available() and torch.ops.mkldnn._is_mkldnn_bf16_supported()
    else:
        kept = torch.get_autocast_dtype(device.type) == torch.float16
    return nullcontext() if kept else torch.autocast(device.type, enabled=False)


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
        with supported_precision(x.device):
            x = x.float()
            for depth, layer in enumerate(self.layers):
                x, memory[depth] = layer(self.dropout(x) if depth else x, memory.get(depth))
        return self.dropout(x[:, -outputs:])
