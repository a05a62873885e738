"""Quantile levels: their names, and where they lie in a histogram of residuals."""

from collections.abc import Iterable, Sequence
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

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
# A histogram's statistics are those counts, and then four sums for the mean: see `sums_of`.
STATISTICS = BINS + 4


def column_of(level: float) -> str:
    return f"q{100 * level:.10g}"


def with_usual(levels: Iterable[float]) -> tuple[float, ...]:
    """q10, q50 and q90 come first, so that they keep their places."""
    return (*USUAL, *sorted({round(level, 10) for level in levels} - set(USUAL)))


def in_distances(error: Array, below: Array, above: Array) -> Array:
    return error / np.where(error < 0, below, above).clip(min=1e-9)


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


def shares_of(counts: Array) -> Array:
    """(..., BINS) -> (N, BINS), each summing to 1."""
    shares = counts.reshape(-1, BINS).astype(np.float64)
    return _without_runaways(shares / shares.sum(1, keepdims=True))


def sums_of(error: Array, below: Array, above: Array) -> Array:
    """(...) -> (..., 4): how far each outcome fell short and went over, and those distances."""
    return np.stack([-error.clip(max=0), error.clip(min=0), below, above], -1)


def with_sums(counts: Array) -> Array:
    """(..., BINS) -> (..., STATISTICS), as if every distance had been 1."""
    total = counts.sum(-1, keepdims=True)
    middles = ((EDGES[1:] + EDGES[:-1]) / 2).clip(-FAR, FAR)
    sums = shares_of(counts + 1e-30) @ sums_of(middles, *np.ones((2, BINS)))
    return np.concatenate(
        [counts, total * sums.reshape(*total.shape[:-1], 4)], -1, dtype=np.float32
    )


def multipliers_of(counts: Array, levels: Sequence[float], point_is_median: bool = True) -> Array:
    """Counts by bin (..., BINS) -> the quantiles of those residuals, (..., Q).

    If the point forecast is the median, no quantile passes it.
    """
    wanted = np.array(levels)
    shares = shares_of(counts)
    below = shares.cumsum(1)
    row = np.arange(len(shares))[:, None]
    # Each row is lifted above the one before, so that one search serves them all.
    at = np.searchsorted((below + 2 * row).ravel(), wanted + 2 * row) - BINS * row
    at = at.clip(max=BINS - 1)
    beyond = (below[row, at] - wanted) / shares[row, at].clip(min=1e-300)
    multipliers = EDGES[at + 1] - np.diff(EDGES)[at] * beyond.clip(0, 1)
    if point_is_median:
        side = np.sign(wanted - 0.5)
        multipliers = side * (side * multipliers).clip(min=0)
    return multipliers.reshape(*counts.shape[:-1], len(levels))


class Residuals(NamedTuple):
    """The distribution of each origin's residuals, in distances of the band on their side."""

    statistics: Array  # (U, C, STATISTICS)
    of_origin: Array  # (N,), which of those
    point_is_median: bool
    normal: bool = False

    @classmethod
    def of_normal(cls, origins: int, targets: int, point_is_median: bool) -> "Residuals":
        """Half a normal distribution on each side."""
        statistics = np.tile(with_sums(normal_shares()), (1, targets, 1))
        return cls(statistics, np.zeros(origins, np.int64), point_is_median, normal=True)

    def multipliers(self, levels: Sequence[float]) -> Array:
        """Of the quantiles: (N, 1, C, Q), since they are the same for all steps."""
        if self.normal:
            return normal_multipliers(levels)[None, None, None]
        found = multipliers_of(self.statistics[..., :BINS], levels, self.point_is_median)
        return found.astype(np.float32)[self.of_origin, None]

    def mean(self, below: Array, above: Array) -> Array:
        """(N, H, C) -> the mean residual. It is a ratio of sums, so that means add up."""
        if self.normal and not self.point_is_median:
            return np.zeros_like(below)
        short, over, *distances = np.moveaxis(
            self.statistics[self.of_origin, None, :, BINS:], -1, 0
        )
        return (above * over / distances[1].clip(min=1e-12)) - (
            below * short / distances[0].clip(min=1e-12)
        )

    def level_of(self, error: Array, below: Array, above: Array) -> Array:
        """(N, H, C) -> the share of residuals below `error`; NaN without an outcome or a band."""
        shares = shares_of(self.statistics[..., :BINS]).reshape(*self.statistics.shape[:2], BINS)
        residuals = in_distances(error, below, above)
        bins = bin_of(residuals)
        row = (self.of_origin[:, None, None], np.arange(error.shape[2]))
        beyond = ((EDGES[bins + 1] - residuals) / np.diff(EDGES)[bins]).clip(0, 1)
        levels = shares.cumsum(-1)[*row, bins] - beyond * shares[*row, bins]
        return np.where(below + above > 0, levels.clip(0, 1), np.nan)
