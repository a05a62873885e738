"""Chronos-2, untrained. A forecast takes it about a second, so it gets a draw of the origins."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.suite.tasks import Contest
from tcn_lightning.data.cadence import Values
from tcn_lightning.errors import import_extra

MODEL = "amazon/chronos-2"
CONTEXT = 2048
DRAWN = 100


def stored(contest: Contest) -> Values | None:
    path = contest.stored_forecasts
    return contest.on_grid(pd.read_parquet(path)) if path and path.exists() else None


def forecast(contest: Contest) -> Values:
    """NaN where it made no forecast."""
    known = stored(contest)
    return loaded(contest, DRAWN)() if known is None else known


def loaded(contest: Contest, drawn: int) -> Callable[[], Values]:
    panel = contest.panel
    horizon = contest.task.horizon
    known = contest.origins >= panel.first_measured[:, None]
    pairs = np.argwhere(known & ~np.isnan(contest.actual).all(-1))
    rows, places = np.random.default_rng(0).permutation(pairs)[:drawn].T

    def inputs(row: int, origin: int) -> dict[str, object]:
        before = slice(max(origin + 1 - CONTEXT, panel.first_measured[row]), origin + 1)
        planned, past = (
            dict(zip(block.names, block.values[row].T.astype(np.float32), strict=True))
            for block in (panel.future, panel.past)
        )
        return {
            "target": contest.values[row, before].astype(np.float32),
            "past_covariates": {name: x[before] for name, x in (planned | past).items()},
            "future_covariates": {name: x[origin + 1 :][:horizon] for name, x in planned.items()},
        }

    model = import_extra("chronos", "chronos").Chronos2Pipeline.from_pretrained(MODEL)
    asked = [inputs(*pair) for pair in zip(rows, contest.origins[places], strict=True)]

    def backtest() -> Values:
        quantiles, _ = model.predict_quantiles(asked, horizon, [0.1, 0.5, 0.9], batch_size=16)
        grid = np.full((*contest.actual.shape, 3), np.nan)
        grid[rows, places] = [part[0].numpy() for part in quantiles]
        return grid

    return backtest
