"""Scores by the hour, the weekday and the month, and over time."""

import pandas as pd

from tcn_lightning.backtest.metrics import METRICS, figures
from tcn_lightning.data.cadence import DAY, HOUR, MONTH, WEEK, WEEKDAYS, Cadence, to_index

PERIODS = {"h": HOUR, "D": DAY, "W": WEEK, "M": MONTH, "Y": 12 * MONTH}  # as pandas names them
MOST_PERIODS = 100
FEWEST_STEPS = 7  # in a period


def breakdowns(
    sums: pd.DataFrame, naive: pd.DataFrame, cadence: Cadence
) -> dict[str, pd.DataFrame]:
    """From sums by local hour, of a forecast and of the best naive one.

    A table is empty if each step covers all its rows, as a day does the hours.
    """
    hours = sums.index.to_numpy()
    clock = to_index(hours * HOUR, None)
    naive = naive.reindex(sums.index)

    def table(name: str, keys: pd.Index, cycle: int = 0) -> pd.DataFrame:
        if cycle and (cadence.counted or cadence.step_seconds >= cycle):
            return pd.DataFrame(columns=[name, *METRICS, "naive/mae"])
        groups = sums.groupby(keys, observed=True).sum()
        scores = pd.DataFrame(list(map(figures, groups.to_dict("records"))), groups.index)
        of_naive = naive.groupby(keys, observed=True).sum()
        scores["naive/mae"] = of_naive["error"] / of_naive["points"]
        return scores.rename_axis(name).reset_index()

    span = (hours.max() - hours.min()) * HOUR
    shortest = max(span // MOST_PERIODS, FEWEST_STEPS * cadence.step_seconds)
    if cadence.counted:
        starts = pd.Index(hours - (hours - hours.min()) % (shortest // HOUR))
    else:
        period = next((name for name, length in PERIODS.items() if length >= shortest), "Y")
        starts = clock.to_period(period).start_time
    weekdays = pd.CategoricalIndex(pd.Categorical.from_codes(clock.day_of_week, WEEKDAYS))
    return {
        "by_hour": table("hour", clock.hour, DAY),
        "by_weekday": table("weekday", weekdays, WEEK),
        "by_month": table("month", clock.month, 12 * MONTH),
        "over_time": table("start", starts),
    }
