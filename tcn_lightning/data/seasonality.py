"""Which of the calendar's cycles a dataset follows."""

import numpy as np

from tcn_lightning.data.cadence import DAY, HOUR, WEEK, Cadence, Values
from tcn_lightning.data.panel import Panel

LONGEST_PERIOD = 2016  # a week of 5-minute steps; longer lags would make every batch huge
SAMPLE_SERIES = 20
SAMPLE_STEPS = 200_000
LEAST_CORRELATION = 0.05


def calendar_periods(cadence: Cadence) -> list[int]:
    """The periods that an axis could show, in steps, shortest first."""
    if cadence.months:
        periods = [12 / cadence.months]
    elif cadence.seconds >= WEEK:
        periods = [52 * WEEK / cadence.seconds]
    else:
        periods = [cadence.per_day, cadence.per_week]
        if cadence.per_day > LONGEST_PERIOD:
            periods.append(HOUR / cadence.seconds)
        if cadence.seconds == DAY:
            periods.append(52 * cadence.per_week)
    whole = {round(period) for period in periods if abs(period - round(period)) < 1e-6}
    return sorted(period for period in whole if 1 < period <= LONGEST_PERIOD)


def seasonal_periods(training: Panel) -> list[int]:
    """The calendar's periods at which the changes of the training part repeat."""
    rows = np.linspace(0, len(training.series) - 1, SAMPLE_SERIES).astype(int)
    values = training.target.values[np.unique(rows), -SAMPLE_STEPS:]
    found: list[int] = []
    for period in calendar_periods(training.cadence):
        if len(training) < (3 * period if found else 2 * period):
            continue
        # A week repeats if days do. It counts only if one day differs regularly from the next.
        span = found[-1] if found else max(period // 24, 1)
        changes = values[:, span:] - values[:, :-span]
        if _repeats(changes, period, span):
            found.append(period)
    return found


def _repeats(changes: Values, period: int, span: int) -> bool:
    now = changes[:, period:]
    earlier = changes[:, :-period]
    both = ~np.isnan(now + earlier)
    now = np.where(both, now, 0)
    earlier = np.where(both, earlier, 0)
    count = np.maximum(both.sum(1, keepdims=True), 1)
    now, earlier = (np.where(both, x - x.sum(1, keepdims=True) / count, 0) for x in (now, earlier))
    norm = np.sqrt((now**2).sum(1) * (earlier**2).sum(1))
    if not (norm > 0).any():
        return False
    correlation = ((now * earlier).sum(1)[norm > 0] / norm[norm > 0]).mean()
    chance = 2.5 / np.sqrt(count.mean() / np.sqrt(span))  # overlapping changes are not independent
    return bool(correlation > max(LEAST_CORRELATION, min(chance, 0.5)))
