"""Ways to make more of a series, and the faults of real feeds. Gaps are NaN, and stay so."""

import numpy as np

from tcn_lightning.data.cadence import Values
from tcn_lightning.pretraining.dice import Dice, standardised
from tcn_lightning.pretraining.generators import Calendar, response, weather


def without_gaps(values: Values) -> Values:
    missing = np.isnan(values)
    return np.where(missing, 0 if missing.all() else values[~missing].mean(), values)


def _cycle_change(values: Values, period: int) -> float:
    return float(without_gaps(np.abs(values[period:] - values[:-period])).mean())


def with_effect(dice: Dice, target: Values, driver: Values) -> Values:
    """About as large as the change from cycle to cycle. What was zero, as at night, stays zero."""
    effect = response(dice, standardised(without_gaps(driver)))
    effect *= 1 + dice.size(0.15) * dice.wander(15 * dice.period)
    size = dice.signed(0.8, 0.6) * _cycle_change(target, dice.period)
    return target + size * effect / (_cycle_change(effect, dice.period) + 0.2) * (target != 0)


def made_covariate(dice: Dice, calendar: Calendar, target: Values) -> Values:
    """Weather, events, or a rough forecast of the target itself on a bent scale."""
    if dice.chance(0.15):
        return dice.events(dice.size(8), dice.size(dice.period / 2))
    if dice.chance(0.8):
        return weather(dice, calendar)
    values = without_gaps(target)
    error = dice.size(0.7, 0.5) * _cycle_change(values, dice.period)
    rough = standardised(values + error * dice.wander(dice.size(dice.period / 4)))
    return np.arcsinh(rough * dice.size(0.7)) * dice.signed(1)


def varied(dice: Dice, target: Values) -> Values:
    if dice.chance(0.12):
        target = np.sign(target) * np.abs(target) ** dice.random.uniform(0.6, 1.5)
    if dice.chance(0.2):
        target = target * np.exp(dice.size(0.08) * dice.wander(15 * dice.period))
    if dice.chance(0.12):
        after = dice.time > dice.random.integers(dice.steps)
        target = target * np.exp(dice.random.normal(0, 0.3) * after)
    return -target if dice.chance(0.1) else target


def as_reported(dice: Dice, target: Values) -> Values:
    """What a faulty feed would deliver: late, lost, stuck, zero and partial readings."""
    period = dice.period
    reported = target.copy()
    if dice.chance(0.06):  # late at some origins
        for end in period * np.flatnonzero(dice.random.random(dice.steps // period) < 0.3):
            reported[max(end - int(dice.size(period / 5)) - 1, 0) : end] = np.nan
    if dice.chance(0.08):
        reported[dice.events(dice.size(3), dice.size(period / 2, 1.2)) > 0] = np.nan
    if dice.chance(0.02):
        reported[dice.random.random(dice.steps) < dice.size(0.1)] = np.nan
    if dice.chance(0.08):
        for start in dice.random.integers(1, dice.steps, 3):
            length = min(int(dice.size(period / 6)) + 1, period)
            span = reported[start : start + length]
            faults = (
                reported[start - 1],
                0,
                span * dice.random.uniform(0.2, 0.7),
                span * dice.size(4),
            )
            span[:] = faults[dice.random.integers(len(faults))]
    return reported


def as_supplied(dice: Dice, covariate: Values, scaled: bool) -> Values:
    """Scaled by a longer span than the stretch, as in use; at times with an outage."""
    if not scaled:
        covariate = standardised(covariate)
        if dice.chance(0.5):
            covariate = covariate * dice.size(0.8, 0.3) + dice.random.normal(0, 0.5)
    if dice.chance(0.05):
        covariate = np.where(dice.events(3, 2 * dice.period) > 0, np.nan, covariate)
    return covariate
