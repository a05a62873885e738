"""Quantile levels: their names, and where they lie in a histogram of residuals."""

from collections.abc import Iterable, Sequence
from functools import cache
from statistics import NormalDist

import numpy as np

from tcn_lightning.data.scaled_panel import Array

USUAL = (0.1, 0.5, 0.9)
# The middles of twenty equal slices. The CRPS and the reliability plot are computed at these.
SLICES = tuple(round(0.025 + 0.05 * at, 3) for at in range(20))

# A residual is divided by the distance of the band on its side, and counted between these edges.
_STEPS = 1.15 ** np.arange(-24, 50)
EDGES = np.concatenate([-_STEPS[::-1], [0], _STEPS])
BINS = len(EDGES) - 1
FAR = 20  # such distances


def column_of(level: float) -> str:
    return f"q{100 * level:.10g}"


def with_usual(levels: Iterable[float]) -> tuple[float, ...]:
    """q10, q50 and q90 come first, so that they keep their places."""
    return (*USUAL, *sorted({round(level, 10) for level in levels} - set(USUAL)))


def bin_of(residuals: Array) -> Array:
    return (np.searchsorted(EDGES, residuals) - 1).clip(0, BINS - 1)


def normal_multipliers(levels: Sequence[float]) -> Array:
    """Where the quantiles lie if each side of the band is half a normal distribution: (Q,)."""
    inverse = NormalDist().inv_cdf
    return np.array([inverse(x) / inverse(0.9) for x in levels])


@cache
def normal_shares() -> Array:
    """The share of such a distribution in each bin."""
    normal = NormalDist()
    return np.diff([normal.cdf(edge * normal.inv_cdf(0.9)) for edge in EDGES])


def _without_runaways(shares: Array) -> Array:
    """Where a side of the band had next to no width, its residuals lie absurdly many widths away.

    Once q10 or q90 falls among them, they would stretch the sound forecasts without limit. They
    then count as that side's other residuals do.
    """
    for side in (EDGES[:-1] >= 0, EDGES[1:] <= 0):
        far = side & (np.abs(EDGES[:-1] + EDGES[1:]) > 2 * FAR)
        endless = shares[:, -1 if side[-1] else 0]
        rows = (shares[:, far].sum(1) > 0.1) & (endless > 0.05)
        kept = (shares[rows] + 1e-3 * normal_shares()) * (side & ~far)
        kept *= (shares[rows] * side).sum(1, keepdims=True) / kept.sum(1, keepdims=True)
        shares[rows] = np.where(side, kept, shares[rows])
    return shares


def multipliers_of(counts: Array, levels: Sequence[float]) -> Array:
    """Counts by bin (..., BINS) -> the quantiles of those residuals, (..., Q).

    The median is the point forecast, and no quantile passes it, so none can cross another.
    """
    wanted, shares = np.array(levels), counts.reshape(-1, BINS).astype(np.float64)
    shares = _without_runaways(shares / shares.sum(1, keepdims=True))
    below, row = shares.cumsum(1), np.arange(len(shares))[:, None]
    # Each row is lifted above the one before, so that one search serves them all.
    at = np.searchsorted((below + 2 * row).ravel(), wanted + 2 * row) - BINS * row
    at = at.clip(max=BINS - 1)
    beyond = (below[row, at] - wanted) / shares[row, at].clip(min=1e-300)
    multipliers = EDGES[at + 1] - np.diff(EDGES)[at] * beyond.clip(0, 1)
    side = np.sign(wanted - 0.5)
    return (side * (side * multipliers).clip(min=0)).reshape(*counts.shape[:-1], len(levels))
