"""Sparse attention of each step over the steps before it."""

import torch
import torch.nn.functional as F
from entmax import entmax15, entmax_bisect, sparsemax
from torch import Tensor, nn

PARTIAL_SORT = 64  # entmax sorts this many scores first, and more only for rows that need them


def entmax(scores: Tensor, alpha: float) -> Tensor:
    """Alpha-entmax over the last axis: softmax at 1, sparsemax at 2."""
    scores = scores.float()  # 16-bit entmax gives NaN
    if alpha == 1:
        return scores.softmax(-1)
    # A diverged network must show as a NaN loss, not as an index error inside entmax.
    finite = scores.nan_to_num(0.0, 0.0, 0.0).clamp(-1e15, 1e15)
    # A partial sort branches on the data, which an exported graph cannot do.
    k = None if torch.compiler.is_exporting() else PARTIAL_SORT
    if alpha == 1.5:
        return entmax15(finite, dim=-1, k=k)
    if alpha == 2:
        return sparsemax(finite, dim=-1, k=k)
    return entmax_bisect(finite, alpha=alpha, dim=-1)


def band_scores(queries: Tensor, keys: Tensor) -> Tensor:
    """Query i against keys i to i + W - 1: (B, Q, D) and (B, Q + W - 1, D) -> (B, Q, W).

    One matrix product, read along its diagonals, is far faster than Q small ones.
    """
    count, length = queries.shape[1], keys.shape[1]
    products = (queries @ keys.transpose(1, 2)).flatten(1)
    skewed = F.pad(products, (0, count)).unflatten(1, (count, length + 1))
    return skewed[:, :, : length - count + 1]


def band_sum(weights: Tensor, keys: Tensor) -> Tensor:
    """The reverse of `band_scores`: (B, Q, W) and (B, Q + W - 1, D) -> (B, Q, D)."""
    count, length = weights.shape[1], keys.shape[1]
    spread = F.pad(weights, (0, count)).flatten(1)[:, : count * length]
    return spread.unflatten(1, (count, length)) @ keys


class Entmax(nn.Module):
    """A module of its own, so that a hook can read the weights."""

    def __init__(self, alpha: float) -> None:
        super().__init__()
        self.alpha = alpha

    def forward(self, scores: Tensor) -> Tensor:
        return entmax(scores, self.alpha)


class SparseAttention(nn.Module):
    """Joins a state with its context: earlier states weighted by entmax of their dot products."""

    def __init__(self, alpha: float, scale: float) -> None:
        super().__init__()
        self.weigh = Entmax(alpha)
        self.scale = scale

    def forward(self, states: Tensor, shared: Tensor, own: Tensor | None = None) -> Tensor:
        """(B, Q, D) -> (B, Q, 2D).

        State i attends to its band of `shared` (B, Q + W - 1, D) and, while decoding, to the
        states `own` (B, Q, J, D) that were decoded from its origin.
        """
        queries = states * self.scale
        scores = band_scores(queries, shared)
        if own is None:
            context = band_sum(self.weigh(scores).to(shared.dtype), shared)
        else:
            own_scores = (own * queries[:, :, None]).sum(-1)
            weights = self.weigh(torch.cat([scores, own_scores], -1)).to(own.dtype)
            width = scores.shape[-1]
            context = (weights[..., width:, None] * own).sum(2)
            if width:
                context = context + band_sum(weights[..., :width], shared)
        return torch.cat([context, states], -1)
