"""Self-attention layers."""

from contextlib import AbstractContextManager, nullcontext

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel

from tcn_lightning.nn.dropout import Dropout


def _kernels() -> AbstractContextManager[None]:
    """The fused ones have a backward pass that does not repeat, if determinism may only warn."""
    repeating = torch.are_deterministic_algorithms_enabled()
    return sdpa_kernel(SDPBackend.MATH) if repeating else nullcontext()


class Sublayers(nn.Module):
    """What follows the attention of a Transformer layer (Vaswani et al. 2017)."""

    def __init__(self, width: int, hidden: int, dropout: float) -> None:
        super().__init__()
        self.dropout = Dropout(dropout)
        self.attended_norm = nn.LayerNorm(width)
        self.output_norm = nn.LayerNorm(width)
        self.dense = nn.Sequential(nn.Linear(width, hidden), nn.ReLU(), nn.Linear(hidden, width))

    def forward(self, x: Tensor, attended: Tensor) -> Tensor:
        x = self.attended_norm(x + self.dropout(attended))
        return self.output_norm(x + self.dropout(self.dense(x)))


class Encoder(nn.Module):
    """One layer in which every token attends to every other: (B, tokens, width) -> the same."""

    def __init__(self, width: int, heads: int, hidden: int, dropout: float) -> None:
        super().__init__()
        self.attention = nn.MultiheadAttention(width, heads, batch_first=True)
        self.rest = Sublayers(width, hidden, dropout)

    def forward(self, x: Tensor) -> Tensor:
        with _kernels():
            attended = self.attention(x, x, x, need_weights=False)[0]
        return self.rest(x, attended)

    def weights(self, x: Tensor) -> Tensor:
        """(B, queries, keys), the mean of the heads."""
        return self.attention(x, x, x)[1]


def log_sparse_mask(length: int, local: int) -> Tensor:
    """(queries, keys): a step sees the `local` steps before it, then gaps that double."""
    lags = [*range(local + 1), *(local + 2**power for power in range(length.bit_length()))]
    steps = torch.arange(length)
    return torch.isin(steps[:, None] - steps, torch.tensor(lags))


Memory = list[Tensor]  # of one layer: its latest inputs, and the keys and values of all steps


class ConvolutionalAttention(nn.Module):
    """A causal layer whose queries and keys see `kernel_size` steps (Li et al. 2019)."""

    def __init__(self, width: int, heads: int, kernel_size: int, dropout: float) -> None:
        super().__init__()
        self.heads = heads
        self.kernel_size = kernel_size
        self.queries_and_keys = nn.Linear(width * kernel_size, 2 * width)  # a convolution
        self.values = nn.Linear(width, width)
        self.mix = nn.Linear(width, width)
        self.rest = Sublayers(width, 4 * width, dropout)

    def forward(self, x: Tensor, mask: Tensor, memory: Memory) -> Tensor:
        """New steps `x` (N, steps, width), after those in `memory`, which then includes them."""
        if memory:
            recent = torch.cat([memory[0], x], 1)
        else:
            recent = F.pad(x, (0, 0, self.kernel_size - 1, 0))
        steps = x.shape[1]
        taps = torch.cat([recent[:, at : at + steps] for at in range(self.kernel_size)], -1)
        queries, keys, values = (
            part.unflatten(-1, (self.heads, -1)).transpose(1, 2)
            for part in (*self.queries_and_keys(taps).chunk(2, -1), self.values(x))
        )
        if memory:
            keys = torch.cat([memory[1], keys], 2)
            values = torch.cat([memory[2], values], 2)
        memory[:] = recent[:, steps:], keys, values
        seen = keys.shape[2]
        with _kernels():
            attended = F.scaled_dot_product_attention(
                queries, keys, values, mask[seen - steps : seen, :seen]
            )
        return self.rest(x, self.mix(attended.transpose(1, 2).flatten(2)))
