"""Batches for pretraining. All stretches of one have the same period and number of covariates."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tcn_lightning.data.cadence import DAY, Seconds, Values
from tcn_lightning.pretrained.cycles import HISTORY_CYCLES, SATURDAY, SUNDAY, Cycles, Queries
from tcn_lightning.pretrained.folding import weekday_codes
from tcn_lightning.pretraining import augmentations
from tcn_lightning.pretraining.corpus import Source
from tcn_lightning.pretraining.dice import Dice
from tcn_lightning.pretraining.generators import Calendar, generated

ORIGINS = 24  # of a stretch
PHASES = 12  # of each query
# How often a batch has each number of covariates.
COVARIATES = {0: 0.36, 1: 0.2, 2: 0.2, 3: 0.12, 4: 0.08, 7: 0.04}
OTHER_PERIODS = 0.04  # the share of batches that have none of the corpus


class Examples(NamedTuple):
    cycles: Cycles
    queries: Queries
    actual: Tensor  # (B, Q, H), scaled; NaN where there is nothing to score


class Stretch(NamedTuple):
    """Over all cycles, those that are only forecast included. Gaps are NaN."""

    target: Values
    reported: Values  # what the network reads of it
    covariates: list[Values]
    weekdays: Values


def _cut(source: Source, dice: Dice, ahead: int) -> Stretch:
    """A random stretch of a random series. It may begin before that series does."""
    row = dice.random.choice(len(source.values), p=source.values / source.values.sum())
    first, end = source.spans[row]
    read = dice.steps - ahead * source.period
    earliest = first + min(read // 2, (end - first) * 3 // 4)
    steps = min(dice.random.integers(earliest, end + read // 8), end - 1) - read + dice.time
    inside = steps.clip(0, len(source.clock) - 1)
    target = np.where(steps == inside, source.target[row, inside], np.nan)
    weekdays = _weekdays(source.clock[inside], source.holiday[inside], source.step)
    return Stretch(target, target, list(source.covariates[row, inside].T), weekdays)


def _weekdays(clock: Seconds, holiday: Values, step: int) -> Values:
    return weekday_codes(torch.from_numpy(clock), torch.from_numpy(holiday), step).numpy()


def _made(dice: Dice, step: int, long: int) -> Stretch:
    clock = step * (dice.time + dice.random.integers(10**4))
    holidays = dice.random.random(365) < 0.03
    weekdays = _weekdays(clock, holidays[clock // DAY % 365] * 1.0, step)
    target, drivers = generated(dice, _calendar(weekdays, step, long))
    if dice.chance(0.5 if long == 1 else 0.15):  # a young series
        target[: dice.random.integers(dice.steps * 2 // 3)] = np.nan
    return Stretch(target, target, drivers, weekdays)


def _calendar(weekdays: Values, step: int, long: int) -> Calendar:
    return Calendar(DAY / step, long, weekdays[:, SATURDAY], weekdays[:, SUNDAY])


def _horizons(period: int, long: int) -> list[float]:
    """Those that users ask for, in cycles."""
    if long == 1:
        return [0.1, 0.25, 0.25, 0.5, 1] if period > 12 else [0.5, 1, 1, 2]
    if period <= 7:
        return [1, 1, 2, 2, 4, 8]
    return (
        [1 / 12, 1 / 4, 1, 1, 1, 1, 2, 4, 7, 14] if period < 144 else [1 / 24, 1 / 12, 1 / 6, 1, 2]
    )


def _examples(
    stretches: Sequence[Stretch],
    horizons: Seconds,
    period: int,
    long: int,
    rows: int,
    random: np.random.Generator,
) -> Examples:
    """The first `rows` cycles of each stretch are its history."""
    count = len(stretches)

    def folded(parts: Sequence[Values]) -> Tensor:
        values = np.stack(parts).astype(np.float32)
        return torch.from_numpy(values).unflatten(1, (values.shape[1] // period, period))

    def spread(number: int) -> Tensor:
        """Shares of 1, one from each equal part."""
        return torch.from_numpy((np.arange(number) + random.random((count, number))) / number)

    known = [augmentations.without_gaps(x.target) for x in stretches]
    centre = np.array([x.mean() for x in known])
    scale = np.array([x.std() for x in known]) + 1e-6 * np.abs(centre) + 1e-12
    target, reported = (
        folded([(x[part] - centre[at]) / scale[at] for at, x in enumerate(stretches)])
        for part in (0, 1)
    )
    covariates = folded([np.reshape(x.covariates, (-1, len(x.target))).T for x in stretches])
    observed = ~reported[:, :rows].isnan()
    cycles = Cycles(
        reported[:, :rows].nan_to_num(),
        observed.float(),
        torch.from_numpy(-centre / scale).float(),
        covariates.nan_to_num(),
        (~covariates.isnan()).float(),
        folded([x.weekdays for x in stretches]),
        long,
    )
    # Short histories come for free, but most forecasts have a long one.
    first = observed.any(2).int().argmax(1, keepdim=True)
    origins = (
        (first + (rows - first) * spread(min(ORIGINS, rows)) ** 0.55).long().clamp_max(rows - 1)
    )
    steps = torch.from_numpy(horizons)[:, None]
    ahead = (torch.from_numpy(random.random(origins.shape)) * steps / period).long() + 1
    phases = (spread(min(PHASES, period)) * steps.clamp_max(period)).long()
    actual = target[
        torch.arange(count)[:, None, None], (origins + ahead)[..., None], phases[:, None]
    ]
    begun = observed.sum(2).cumsum(1).gather(1, origins) >= period / 2
    queries = Queries(origins, ahead, phases, torch.ones_like(actual), earliest=0)
    return Examples(cycles, queries, actual.where(begun[..., None], torch.nan))


class TrainingExamples:
    """`made` is the share of stretches that are generated."""

    def __init__(self, sources: Sequence[Source], size: int, made: float) -> None:
        self.size = size
        self.made = made
        self.groups: dict[tuple[int, int, int], list[Source]] = {}
        for source in sources:
            self.groups.setdefault((source.step, source.period, source.long), []).append(source)
        # A rare step needs more than its share.
        weights = [sum(x.weight for x in group) ** 0.8 for group in self.groups.values()]
        self.chances = np.array(weights) / sum(weights)

    def draw(self, random: np.random.Generator) -> Examples:
        step, period, long = key = list(self.groups)[
            random.choice(len(self.groups), p=self.chances)
        ]
        sources = self.groups[key]
        if self.made and random.random() < OTHER_PERIODS:
            period = int(random.integers(4, 61))
            long = int(random.choice([1, 1, 2, 5, 12, 24]))
            step = int(random.choice([60, 3600, DAY, 7 * DAY]))
            sources = []
        rows = 12 if long == 1 and period > 4 else HISTORY_CYCLES
        if period > 48 and long > 1 and random.random() < 0.75:  # a batch must stay cheap
            rows = 36 if period <= 144 else 22
        count = round(
            self.size * (3 if rows == 12 else 1.5 if period <= 7 else 1 if period <= 48 else 0.7)
        )
        horizons = np.ceil(period * random.choice(_horizons(period, long), count)).astype(np.int64)
        ahead = math.ceil(horizons.max() / period)
        covariates = int(random.choice(list(COVARIATES), p=list(COVARIATES.values())))
        dice = Dice(random, (rows + ahead) * period, period)
        stretches = [self._stretch(sources, dice, step, long, ahead, covariates) for _ in horizons]
        return _examples(stretches, horizons, period, long, rows, random)

    def _stretch(
        self, sources: list[Source], dice: Dice, step: int, long: int, ahead: int, count: int
    ) -> Stretch:
        def real(among: list[Source]) -> Stretch:
            weights = np.array([source.weight for source in among])
            return _cut(
                among[dice.random.choice(len(among), p=weights / weights.sum())], dice, ahead
            )

        # A corpus has few covariates that act through a curve or a delay.
        is_made = not sources or dice.chance(self.made * (1.3 if count else 0.5))
        driven = [source for source in sources if source.covariates.shape[-1]]
        if is_made:
            target, _, own, weekdays = _made(dice, step, long)
        else:
            target, _, own, weekdays = real(
                driven if count and driven and dice.chance(0.6) else sources
            )
            if dice.chance(0.12):
                other = augmentations.without_gaps(real(sources).target)
                size = augmentations.without_gaps(target).std() / (other.std() + 1e-9)
                target = target + dice.size(0.5) * size * other
        if not is_made:
            dice.random.shuffle(own)
        covariates = [augmentations.as_supplied(dice, x, scaled=not is_made) for x in own[:count]]
        has_effect = dice.chance(0.25 if own else 0.6)
        while len(covariates) < count:
            extra = augmentations.made_covariate(dice, _calendar(weekdays, step, long), target)
            if has_effect and dice.chance(1.5 / count):
                target = augmentations.with_effect(dice, target, extra)
            covariates.append(augmentations.as_supplied(dice, extra, scaled=False))
        target = augmentations.varied(dice, target)
        if dice.chance(0.08):  # another weekend, or times that only count steps
            weekdays = np.roll(weekdays, dice.random.integers(1, 7), 1)
        return Stretch(target, augmentations.as_reported(dice, target), covariates, weekdays)


def validation_examples(source: Source, count: int) -> Examples:
    """Its stretches as they are, and always the same."""
    random = np.random.default_rng(0)
    period = source.period
    rows = min(HISTORY_CYCLES, math.ceil(len(source.clock) / period))
    horizons = np.resize(np.ceil(period * np.array(_horizons(period, source.long))), count).astype(
        np.int64
    )
    ahead = math.ceil(horizons.max() / period)
    dice = Dice(random, (rows + ahead) * period, period)
    stretches = [_cut(source, dice, ahead) for _ in horizons]
    return _examples(stretches, horizons, period, source.long, rows, random)
