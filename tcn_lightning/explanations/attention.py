"""Attention weights on real times, and what Pal (2023) reads from them."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from tcn_lightning.batch import Attention
from tcn_lightning.data.cadence import DAY, HOUR, Seconds, Values, wall_clock
from tcn_lightning.data.panel import Panel

VOLATILE_PERCENTILE = 90
A_MONDAY = 4 * DAY  # 1970-01-05


def step_map(weights: Tensor, panel: Panel, origin: int) -> pd.DataFrame:
    """(lead, W) -> each forecast time's weight on each of the W times before it."""
    step, place = np.indices(weights.shape).reshape(2, -1)
    times = origin + 1 + step
    lags = weights.shape[1] - place
    table = pd.DataFrame({"time": panel.times(times), "attended": panel.times(times - lags)})
    return table.assign(lag=lags, weight=weights.flatten().numpy())


def window_tables(
    passes: Callable[[], Iterable[Attention]],
    panel: Panel,
    origins: Seconds,
    periods: Sequence[int],
    names: Sequence[str],
) -> dict[str, pd.DataFrame]:
    """`passes` gives the attention at each of `origins`, twice: it may not fit in memory."""
    vectors = []
    in_time = []
    of_inputs = []
    for attention in passes():
        assert attention.in_time is not None and attention.of_inputs is not None
        vectors.append(attention.in_time.mean(1))  # over queries; over keys, every sum is 1
        in_time.append(attention.in_time.sum(0))
        of_inputs.append(attention.of_inputs.mean(1))
    usual = torch.stack(in_time).sum(0) / len(origins)
    likeness = [
        torch.cosine_similarity(one.in_time.flatten(1).double(), usual.flatten()[None].double())
        for one in passes()
        if one.in_time is not None
    ]
    distance = 1 - torch.cat(likeness).numpy()
    vector = torch.cat(vectors).numpy()
    back = np.arange(len(usual))[::-1]
    covered = origins[:, None] - back
    query, key = back[np.indices(usual.shape).reshape(2, -1)]
    tables = {
        "attention_matrix": {"query": query, "key": key, "weight": usual.flatten().numpy()},
        "attention_vector": {"steps_back": back, "weight": vector.mean(0)},
        "regimes": {
            "origin": panel.times(origins),
            "distance": distance,
            "volatile": distance > np.percentile(distance, VOLATILE_PERCENTILE),
            "attention": _shares(vector, covered)[origins].to_numpy(),
        },
        "feature_importance": {"input": names, "weight": torch.cat(of_inputs).mean(0).numpy()},
    }
    frames = {name: pd.DataFrame(columns) for name, columns in tables.items()}
    if folds := [fold(vector, covered, panel, period) for period in periods if period < len(panel)]:
        frames["seasonality"] = pd.concat(folds, ignore_index=True)
    return frames


def _shares(vectors: Values, groups: Seconds | Values) -> pd.Series:
    return pd.Series(vectors.ravel() * vectors.shape[1]).groupby(groups.ravel()).mean()


def fold(vectors: Values, covered: Seconds, panel: Panel, period: int) -> pd.DataFrame:
    """The mean attention at each point of a period, where 1 is an even share.

    Whole days and weeks follow the local clock, and count hours from Monday at midnight.
    """
    clock = wall_clock(panel.seconds, panel.cadence.timezone)
    duration = int(np.median(clock[period:] - clock[:-period]))
    by_clock = duration in (DAY, 7 * DAY)
    phases = (clock - A_MONDAY) % duration / HOUR if by_clock else np.arange(len(clock)) % period
    shares = _shares(vectors, phases[covered])
    of_period = {"period": period, "unit": "hours" if by_clock else "steps"}
    return pd.DataFrame(of_period | {"phase": shares.index, "attention": shares.to_numpy()})
