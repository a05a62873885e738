"""Sparse attention of each step over the steps before it."""

import torch
import torch.nn.functional as F
from entmax import entmax_bisect, sparsemax
from torch import Tensor, nn


def entmax(scores: Tensor, alpha: float) -> Tensor:
    """Alpha-entmax over the last axis: softmax at 1, sparsemax at 2."""
    scores = scores.float()  # 16-bit entmax gives NaN
    if alpha == 1:
        return scores.softmax(-1)
    if alpha == 1.5:
        return _entmax15(scores)
    # A diverged network must show as a NaN loss, not as an index error inside the library.
    finite = scores.nan_to_num(0.0, 0.0, 0.0).clamp(-1e15, 1e15)
    return sparsemax(finite, dim=-1) if alpha == 2 else entmax_bisect(finite, alpha=alpha, dim=-1)


def _entmax15(scores: Tensor) -> Tensor:
    """The squared excess of the scores over a threshold, which Newton's method finds.

    The library sorts each row instead. That is several times slower, and waits for the GPU.
    """

    def newton_step(excess: Tensor) -> Tensor:  # towards a norm of 2
        norm = torch.linalg.vector_norm(excess, dim=-1, keepdim=True)
        return (norm - 2) * norm / excess.sum(-1, keepdim=True)

    shifted = scores - scores.detach().amax(-1, keepdim=True)
    with torch.no_grad():
        excess = (shifted + 2).relu_()
        threshold = torch.full_like(shifted[..., :1], -2)
        for _ in range(1 + int(scores.shape[-1]).bit_length() // 2):  # enough for 32 bits
            step = newton_step(excess)
            threshold += step
            excess.sub_(step).relu_()  # the threshold only rises
    # A last step at the solution gives the exact gradient.
    excess = (shifted - threshold).relu()
    return (excess - newton_step(excess)).relu().square() / 4


def band_scores(queries: Tensor, keys: Tensor) -> Tensor:
    """Query i against keys i to i + W - 1: (B, Q, D) and (B, Q + W - 1, D) -> (B, Q, W).

    One matrix product, read along its diagonals, is far faster than Q small ones.
    """
    count = queries.shape[1]
    length = keys.shape[1]
    products = (queries @ keys.transpose(1, 2)).flatten(1)
    return products.unfold(1, length - count + 1, length + 1)


def band_sum(weights: Tensor, keys: Tensor) -> Tensor:
    """The reverse of `band_scores`: (B, Q, W) and (B, Q + W - 1, D) -> (B, Q, D)."""
    count = weights.shape[1]
    length = keys.shape[1]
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
        kind = states.device.type
        if kind != "meta" and torch.is_autocast_enabled(kind):  # products overflow 16 bits
            with torch.autocast(kind, enabled=False):
                return self.forward(
                    states.float(), shared.float(), own if own is None else own.float()
                )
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
