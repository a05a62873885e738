"""Series that arrive at another scale than in training, as in MW for kW.

Sizes are compared day by day, so that neither a night nor one absurd value looks like a new unit.
"""

import numpy as np

from tcn_lightning.data.cadence import Values
from tcn_lightning.data.panel import Panel

FEWEST_STEPS = 4  # that count as a day, where steps are long
RECENT_DAYS = 14
LEAST_FACTOR = 2
QUIETEST = 1 / 200  # of its usual size, at which a series as rough as wind or sun may stay
PREFIX = 1000
# How far a ratio may lie from a power of each base, to be taken for it. The rest is the season.
SLACKS = {PREFIX: 6, 10: 1.5}


def steps_of_a_day(panel: Panel) -> int:
    return max(round(panel.cadence.per_day), FEWEST_STEPS)


def whole_days(values: Values, day: int) -> Values:
    """(days, `day`), counted from the last value. A flat day says nothing, and is left out."""
    values = values[~np.isnan(values)]
    days = values[len(values) % day :].reshape(-1, day)
    return days[np.ptp(days, axis=1) > 0]


def sizes_of(days: Values) -> Values:
    """The root mean square of each."""
    return np.sqrt(np.square(days).mean(1))


def near_power(ratio: float, base: int) -> float | None:
    power = float(base ** np.round(np.log(ratio) / np.log(base)))
    return power if power != 1 and 1 / SLACKS[base] < ratio / power < SLACKS[base] else None


def scale_factor(values: Values, known: int, day: int, size: float, spread: float) -> float:
    """How many times larger the first `known` values are than in training; 1 if they may be real.

    `size` and `spread` are the root mean square and the standard deviation of training.
    """
    ratios = sizes_of(whole_days(values[:known], day)) / size
    lowest = min(QUIETEST ** (spread / size), 1 / LEAST_FACTOR)
    highest = max(1 + 4 * spread / size, LEAST_FACTOR)
    if not len(ratios) or lowest <= ratios[-1] <= highest:
        return 1
    ratio = float(np.median(ratios[-RECENT_DAYS:]))
    larger = min(ratio, float(np.median(ratios))) > highest
    # Later values count here too: a series that only began quietly has the scale of training.
    if not larger and sizes_of(whole_days(values, day)).max(initial=0) / size >= lowest:
        return 1
    return near_power(ratio, PREFIX) or near_power(ratio, 10) or ratio
