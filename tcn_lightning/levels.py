"""The quantile levels that the pretrained network gives, and how any other follows from them."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

LEARNT_LEVELS = (0.005, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975, 0.995)


def normal_scores(levels: Sequence[float]) -> NDArray[np.float64]:
    return np.array(list(map(NormalDist().inv_cdf, levels)))


def interpolation(levels: Sequence[float]) -> NDArray[np.float64]:
    """The matrix that turns the learnt quantiles into those of `levels`.

    It draws straight lines on the normal scale, and the outermost two go on beyond their ends.
    """
    knots = normal_scores(LEARNT_LEVELS)
    wanted = normal_scores(levels)
    left = (np.searchsorted(knots, wanted) - 1).clip(0, len(knots) - 2)
    share = (wanted - knots[left]) / np.diff(knots)[left]
    each = np.eye(len(knots))
    return each[:, left] * (1 - share) + each[:, left + 1] * share
