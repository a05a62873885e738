"""Whether one run's lead over another may be chance: paired intervals, by blocks and by folds."""

import math
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.writing import write_table

FILE = "validation.csv"
FEWEST_BLOCKS = 5
MOST_BLOCKS = 40
DRAWS = 2000
LEVELS = 0.025, 0.975


def write_blocks(sums: Array, lead: int, run: Path) -> None:
    """`sums` (2, T) are the absolute errors and values by origin.

    Neighbouring origins err alike, so they are kept together in blocks of a horizon or more.
    """
    if not len(origins := np.flatnonzero(sums[1])):
        return
    length = max(lead, -(-(np.ptp(origins) + 1) // MOST_BLOCKS))
    blocks = pd.DataFrame(sums.T[origins], columns=["error", "size"])
    blocks = blocks.groupby(origins - (origins - origins[0]) % length).sum()
    write_table(blocks.rename_axis("origin").reset_index(), run / FILE)


def read_blocks(run: Path) -> pd.DataFrame:
    try:
        return pd.read_csv(run / FILE, index_col="origin")[["error", "size"]].astype(float)
    except (OSError, ValueError, KeyError):
        return pd.DataFrame()


def gap_interval(blocks: pd.DataFrame, best: pd.DataFrame) -> tuple[float, float]:
    """For a run's error over the best one's, less 1. NaN where they cannot be paired."""
    if not len(best) or not blocks.index.equals(best.index):
        return np.nan, np.nan
    errors = pd.DataFrame({"own": blocks["error"], "best": best["error"].clip(lower=1e-300)})
    ends: list[float] = []
    if len(best) >= FEWEST_BLOCKS:
        drawn = np.random.default_rng(0).integers(len(best), size=(DRAWS, len(best)))
        own, theirs = (errors[name].to_numpy()[drawn].sum(1) for name in errors)
        ends += np.quantile(own / theirs - 1, LEVELS).tolist()
    if "fold" in best.index.names:
        ends += _over_folds(*errors.groupby("fold").sum().to_numpy().T)
    return min(ends, default=np.nan), max(ends, default=np.nan)


def _over_folds(own: Array, best: Array) -> list[float]:
    """Student's interval. The blocks of a fold share one training, and so miss the luck of it."""
    count = len(best)
    if count < 2:
        return []
    ratio = own.sum() / best.sum()
    variance = count / (count - 1) * np.square((own - ratio * best) / best.sum()).sum()
    margin = math.sqrt(critical_f(1, count - 1) * variance)
    return [max(float(ratio) - 1 - margin, -1), float(ratio) - 1 + margin]


@cache
def critical_f(between: int, within: int) -> float:
    """What a ratio of variances with these degrees of freedom exceeds by chance once in 20."""
    return float(np.quantile(np.random.default_rng(0).f(between, within, 200_000), 0.95))
