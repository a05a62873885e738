"""How far the errors of two forecasts of the same points differ, and whether that may be chance."""

import math

import pandas as pd

from tcn_lightning.reports.bootstrap import gap_interval

MOST_BLOCKS = 8  # long ones, since a spell of weather makes the errors of several days alike


def difference(
    ours: pd.Series, theirs: pd.Series, steps: pd.Series, shortest_block: int
) -> dict[str, float | None]:
    """From absolute errors: our MAE over theirs less 1, and the ends of its 95% interval."""
    if not theirs.sum():
        return {}
    steps = steps - steps.min()
    length = max(shortest_block, steps.max() // MOST_BLOCKS + 1)
    blocks = [x.groupby(steps // length).sum().to_frame("error") for x in (ours, theirs)]
    change = float(ours.sum() / theirs.sum() - 1)
    low, high = gap_interval(*blocks)
    if math.isnan(low):
        return {"mae": change, "low": None, "high": None}
    # A bootstrap of few blocks is too narrow. This is close to Student's quantile over the normal.
    freedom = len(blocks[0]) - 1
    widening = (1 + 1.2 / freedom + 1.6 / freedom**2) * math.sqrt(1 + 1 / freedom)
    low = max(change + widening * (low - change), -1)
    return {"mae": change, "low": low, "high": change + widening * (high - change)}
