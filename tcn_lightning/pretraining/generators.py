"""Made series of the kinds that a corpus lacks. Each comes with the covariates that drive it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tcn_lightning.data.cadence import Values
from tcn_lightning.pretraining.dice import Dice, sigmoid, softplus, standardised


class Calendar(NamedTuple):
    day: float  # steps in one; less than 1 for longer steps
    long: int  # cycles in the longer period
    saturday: Values
    sunday: Values  # or holiday


Made = tuple[Values, list[Values]]


def weather(dice: Dice, calendar: Calendar) -> Values:
    """Such as a temperature: spells of some days, a daily swing and the seasons."""
    spells = dice.wander(max(dice.size(2.5, 0.6) * calendar.day, 0.5))
    year = 365.25 * calendar.day
    values = spells + dice.size(1.5, 0.5) * np.sin(
        2 * np.pi * (dice.time / year + dice.random.random())
    )
    if calendar.day > 1:
        swing = 1 + 0.3 * dice.wander(calendar.day)
        values = values + dice.size(0.6) * swing * dice.profile(calendar.day, 2)
    return standardised(values)


def as_forecast(dice: Dice, values: Values, error: float = 0.2) -> Values:
    """What a forecast of a driver would have said."""
    return values + dice.size(error) * values.std() * dice.wander(
        dice.size(max(dice.period / 6, 1))
    )


def response(dice: Dice, driver: Values) -> Values:
    """Of unit size: straight or through a curve, and at once or with a delay."""
    knee = dice.random.normal(0, 0.7)
    curves = [
        driver,
        driver,
        softplus(3 * (driver - knee)),
        softplus(-3 * (driver - knee)) + dice.size(0.7) * softplus(3 * (driver - knee - 0.5)),
        sigmoid(dice.size(2.5, 0.4) * (driver - knee)),
    ]
    values = curves[dice.random.integers(len(curves))]
    if dice.chance(0.4):
        share = dice.random.random()
        values = share * values + (1 - share) * dice.delayed(
            values, dice.size(max(dice.period / 5, 2))
        )
    if dice.chance(0.3):
        values = (values - values.min()) * (1 + 0.5 * dice.profile(dice.period, 2)).clip(0)
    return standardised(values)


def _routine(dice: Dice, calendar: Calendar) -> Values:
    """A cycle that may differ on days off, and within the longer period."""
    cycle = dice.profile(dice.period)
    if dice.chance(0.3):  # opening hours
        cycle = np.tanh(dice.size(4, 0.5) * (cycle + dice.random.normal(0, 0.4)))
    if dice.chance(0.7):
        off = calendar.sunday + dice.random.uniform(0.3, 1) * calendar.saturday
        quiet = (
            cycle.min() + dice.size(0.2) * dice.profile(dice.period)
            if dice.chance(0.4)
            else (cycle - dice.size(0.6) + dice.size(0.3) * dice.profile(dice.period))
        )
        cycle = cycle + off * (quiet - cycle)
    if calendar.long > 1 and dice.chance(0.5):
        cycle = cycle + dice.size(0.15 if calendar.long < 12 else 0.8) * dice.profile(
            dice.period * calendar.long, 12
        )
    return cycle


def load(dice: Dice, calendar: Calendar) -> Made:
    period = dice.period
    temperature = weather(dice, calendar)
    routine = _routine(dice, calendar) * (1 + dice.size(0.1) * dice.wander(5 * period))
    values = dice.size(0.2) * routine + dice.signed(0.08) * response(dice, temperature)
    values += dice.size(0.03) * dice.wander(15 * period) + dice.size(0.015) * dice.wander(
        period / 3
    )
    values += dice.size(0.012, 1.3) * dice.wander(dice.size(0.7))
    if dice.chance(0.2):  # closures
        values -= dice.events(1.5, 3 * period) * dice.size(0.7, 0.4) * (values - values.min())
    return np.exp(values.clip(-4, 4)), [as_forecast(dice, temperature, 0.12)]


def sunshine(dice: Dice, calendar: Calendar) -> Made:
    day = calendar.day
    season = np.sin(2 * np.pi * (dice.time / (365.25 * day) + dice.random.random()))
    clear = 1 + dice.random.uniform(0.1, 0.6) * season
    if day > 1:
        height = np.sin(2 * np.pi * (dice.time / day + dice.random.random()))
        clear = (height + dice.random.uniform(0, 0.4) * season).clip(0) ** dice.random.uniform(
            0.8, 1.6
        )
    clouds = dice.wander(dice.size(0.5, 0.6) * day)

    def let_through(cover: Values) -> Values:
        return clear * (0.08 + 0.92 * sigmoid(dice.size(2, 0.2) * (0.6 - cover)))

    values = let_through(clouds + dice.size(0.4, 0.5) * dice.wander(day / 24))
    expected = as_forecast(dice, clouds, 0.5)
    values = values.clip(max=np.quantile(values, 0.93)) if dice.chance(0.2) else values
    if dice.chance(0.25):  # behind the meter of a load
        values = dice.size(1) * load(dice, calendar)[0] - 2 * values
    return values, [let_through(expected), sigmoid(2 * expected), weather(dice, calendar)]


def wind(dice: Dice, calendar: Calendar) -> Made:
    memory = max(dice.size(0.8, 0.4) * calendar.day, 0.7)
    east, north = (dice.wander(memory) + dice.random.normal(0, 0.4) for _ in range(2))
    speed = np.hypot(east, north) * (1 + dice.size(0.04) * dice.profile(dice.period, 2))
    gusty = speed * (1 + dice.size(0.08, 0.5) * dice.wander(max(calendar.day / 16, 0.5)))
    power = (1.06 * sigmoid(dice.size(3.2, 0.25) * (gusty - dice.size(1.5, 0.2))) - 0.03).clip(0, 1)
    east, north = (as_forecast(dice, x, 0.22) for x in (east, north))
    if dice.chance(0.5):
        return power, [np.hypot(east, north), np.arctan2(north, east)]
    lower = [as_forecast(dice, x, 0.1) for x in (east, north)]
    return power, [east, north, *lower]


def price(dice: Dice, calendar: Calendar) -> Made:
    """Or any other cost of the load that wind and sun leave, such as its carbon."""
    drivers = [standardised(kind(dice, calendar)[0]) for kind in (load, wind, sunshine)]
    left = standardised(drivers[0] - dice.size(0.8) * drivers[1] - dice.size(0.3) * drivers[2])
    left = left + dice.size(0.2, 0.5) * dice.wander(dice.period / 3)
    values = (
        left
        + dice.size(0.3, 1.2) * softplus(3 * (left - 1.5))
        - dice.size(0.2, 1.2) * softplus(-3 * (left + 1.5))
    )
    values = (values + dice.size(3, 0.4)) * np.exp(dice.size(0.1) * dice.wander(20 * dice.period))
    if dice.chance(0.4):
        values += dice.events(8, dice.period / 16) * dice.size(3) * np.exp(dice.wander(2))
    return values, [as_forecast(dice, x, 0.15) for x in drivers]


def river(dice: Dice, calendar: Calendar) -> Made:
    day = max(calendar.day, 1)
    rain = softplus(4 * (dice.wander(0.7 * day) - 0.6)) ** 1.3
    temperature = weather(dice, calendar)
    melt = softplus(3 * temperature) * sigmoid(2 * dice.wander(30 * day))
    water = rain * np.exp(0.4 * dice.wander(20 * day)) + dice.size(0.3, 1.2) * melt
    water = np.roll(water, dice.random.integers(2))
    quick, slow = (dice.delayed(water, dice.size(x * day, 0.6)) for x in (1.5, 20))
    flow = (quick + dice.size(1) * slow).clip(0) ** dice.random.uniform(1, 1.6)
    flow = flow * np.exp(dice.size(0.04) * dice.wander(day))
    return flow, [rain * np.exp(dice.size(0.3) * dice.wander(1)), temperature]


def sales(dice: Dice, calendar: Calendar) -> Made:
    """A trend, a season, and promotions."""
    cycles = dice.time / dice.period
    trend = dice.signed(0.02 if calendar.long == 1 else 0.003) * cycles
    offers = dice.events(dice.steps / dice.size(10, 0.5), dice.size(1)) * dice.random.uniform(
        0.5, 1.5, dice.steps
    )
    cost = dice.wander(3 * dice.period) - dice.size(1) * offers
    values = (
        trend
        + dice.size(0.12) * _routine(dice, calendar)
        + dice.size(0.06) * dice.wander(4 * dice.period)
    )
    values += dice.size(0.04) * dice.noise()
    if dice.chance(0.5):
        values += dice.size(0.15, 1.2) * offers - dice.size(0.03) * cost
    return np.exp((values - values.mean()).clip(-5, 5)), [offers, cost]


def counts(dice: Dice, calendar: Calendar) -> Made:
    """Such as charging sessions, or what a home's appliances draw."""
    rate, drivers = load(dice, calendar)
    rate = (rate / rate.mean()) ** dice.size(2, 0.4)
    values = dice.random.poisson((dice.size(1, 1.5) * rate / rate.mean()).clip(max=1e4)).astype(
        float
    )
    if dice.chance(0.5):
        values = dice.delayed(values * dice.random.exponential(size=dice.steps), dice.size(1)).clip(
            0
        )
        values += dice.size(0.3) * values.mean() * (1 + 0.1 * dice.noise())
    return values, drivers


def drift(dice: Dice, calendar: Calendar) -> Made:
    """No cycle at all: a walk, perhaps with a trend."""
    steps = (
        dice.noise() + dice.size(0.2, 1.2) * dice.wander(10 * dice.period) + dice.signed(0.1, 1.2)
    )
    values = standardised(steps.cumsum()) + dice.size(0.01, 1.2) * dice.noise()
    return values + dice.size(4), [weather(dice, calendar)]


Generator = Callable[[Dice, Calendar], Made]
# Each kind's weight for steps under a day, of a day, and longer.
GENERATORS: dict[Generator, tuple[float, float, float]] = {
    load: (5, 3, 2),
    sunshine: (3, 1, 0.5),
    wind: (3, 0.7, 0),
    price: (3, 0.7, 0),
    river: (0.4, 3, 0.3),
    sales: (0.6, 1.5, 5),
    counts: (2, 1, 0.7),
    drift: (0.3, 0.4, 1.5),
}


def generated(dice: Dice, calendar: Calendar) -> Made:
    column = 0 if calendar.day > 1 else 1 if calendar.day == 1 else 2
    weights = np.array([one[column] for one in GENERATORS.values()])
    return list(GENERATORS)[dice.random.choice(len(weights), p=weights / weights.sum())](
        dice, calendar
    )
