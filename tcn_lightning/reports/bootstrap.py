"""Whether one run's lead over another may be chance: a paired block bootstrap."""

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
    """For a run's validation error over the best one's, less 1. NaN where they cannot be paired."""
    if len(best) < FEWEST_BLOCKS or not blocks.index.equals(best.index):
        return np.nan, np.nan
    drawn = np.random.default_rng(0).integers(len(best), size=(DRAWS, len(best)))
    own, theirs = (one["error"].to_numpy()[drawn].sum(1) for one in (blocks, best))
    low, high = np.quantile(own / theirs.clip(min=1e-300) - 1, LEVELS)
    return float(low), float(high)
