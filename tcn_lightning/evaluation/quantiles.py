"""Quantile levels: their names, and where they lie in a record of errors."""

from collections.abc import Iterable, Sequence
from statistics import NormalDist

import torch
from torch import Tensor

USUAL = (0.1, 0.5, 0.9)
# The middles of twenty equal slices. The CRPS and the reliability plot are computed at these.
SLICES = tuple(round(0.025 + 0.05 * at, 3) for at in range(20))

# An error is measured in widths of the band on its side, and counted between these edges.
_STEPS = 1.15 ** torch.arange(-24, 50, dtype=torch.float64)
EDGES = torch.cat([-_STEPS.flip(0), torch.zeros(1), _STEPS])
BINS = len(EDGES) - 1


def column_of(level: float) -> str:
    return f"q{100 * level:.10g}"


def with_usual(levels: Iterable[float]) -> tuple[float, ...]:
    """q10, q50 and q90 come first, so that they keep their places."""
    return (*USUAL, *sorted({round(level, 10) for level in levels} - set(USUAL)))


def bin_of(errors: Tensor) -> Tensor:
    return (torch.bucketize(errors.double().contiguous(), EDGES) - 1).clamp(0, BINS - 1)


def normal_reaches(levels: Sequence[float]) -> Tensor:
    """Where the quantiles lie if each side of the band is half a normal distribution: (Q,)."""
    inverse = NormalDist().inv_cdf
    reaches = [inverse(x) / inverse(0.9) for x in levels]
    return torch.tensor(reaches, dtype=torch.float64)


def normal_shares() -> Tensor:
    """The share of such a distribution in each bin."""
    return torch.special.ndtr(EDGES * NormalDist().inv_cdf(0.9)).diff()


def reaches_of(counts: Tensor, levels: Sequence[float]) -> Tensor:
    """Counts by bin (..., BINS) -> the quantiles of those errors, (..., Q).

    The median is the point forecast, and no quantile passes it, so none can cross another.
    """
    wanted = torch.tensor(levels, dtype=torch.float64)
    shares = counts.double() / counts.double().sum(-1, keepdim=True)
    below = shares.cumsum(-1)
    at = torch.searchsorted(below, wanted.expand(*below.shape[:-1], -1).contiguous())
    at = at.clamp_max(BINS - 1)
    beyond = (below.gather(-1, at) - wanted) / shares.gather(-1, at).clamp_min(1e-300)
    reaches = torch.lerp(EDGES[at + 1], EDGES[at], beyond.clamp(0, 1))
    side = (wanted - 0.5).sign()
    return side * (side * reaches).clamp_min(0)
