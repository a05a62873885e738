"""The data as it was read, as a table that a user can check or keep."""

import numpy as np
import pandas as pd

from tcn_lightning.data.panel import Panel


def data_table(panel: Panel) -> pd.DataFrame:
    """A row per series and step, from its first value in any column to its last. Gaps are empty."""
    timed = (panel.target, panel.past, panel.future)
    filled = np.any([~np.isnan(block.values).all(-1) for block in timed], axis=0)
    begun, goes_on = (np.logical_or.accumulate(filled[:, ::way], 1)[:, ::way] for way in (1, -1))
    rows, steps = np.nonzero(begun & goes_on)
    table = {
        "series": pd.array(panel.series, dtype="string").take(rows),
        "time": panel.times(steps),
    }
    for block in (*timed, panel.static):
        for place, name in enumerate(block.names):
            values = block.values[rows, 0 if block is panel.static else steps, place]
            if name in block.labels:
                labels = pd.array(block.labels[name], dtype="string")
                values = labels.take(np.nan_to_num(values, nan=-1).astype(int), allow_fill=True)
            table[f"{name}.1" if name in table else name] = values
    return pd.DataFrame(table)
