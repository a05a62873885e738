"""The distribution that a model gives for each point, where no residuals stand in for it."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.levels import LEARNT_LEVELS, interpolation, normal_scores
from tcn_lightning.postprocess.quantiles import in_distances

# The middles of equal slices of the lower half. They add up to the mean.
LOWER = (np.arange(200) + 0.5) / 400
TO_MEANS = [interpolation(half.tolist()).mean(1) / 2 for half in (LOWER, 1 - LOWER)]
SCORES = np.linspace(-6, 6, 241)
LEVELS_OF_SCORES = list(map(NormalDist().cdf, SCORES))


class OwnDistribution(NamedTuple):
    """It has the methods of `Residuals`."""

    learnt: Array  # (N, H, C, `LEARNT_LEVELS`), in distances of the band on their side

    def multipliers(self, levels: Sequence[float]) -> Array:
        return self.learnt @ interpolation(levels).astype(np.float32)

    def mean(self, below: Array, above: Array) -> Array:
        return below * (self.learnt @ TO_MEANS[0]) + above * (self.learnt @ TO_MEANS[1])

    def level_of(self, error: Array, below: Array, above: Array) -> Array:
        residuals = in_distances(error, below, above)[..., None]
        left = ((self.learnt < residuals).sum(-1, keepdims=True) - 1).clip(
            0, len(LEARNT_LEVELS) - 2
        )
        low, high = (np.take_along_axis(self.learnt, at, -1) for at in (left, left + 1))
        knots = normal_scores(LEARNT_LEVELS)
        scores = knots[left] + np.diff(knots)[left] * (residuals - low) / (high - low).clip(
            min=1e-9
        )
        return np.interp(scores[..., 0], SCORES, LEVELS_OF_SCORES)
