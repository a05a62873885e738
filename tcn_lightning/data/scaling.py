"""Scaling and filling, fitted on the training part."""

from collections.abc import Iterator, Set
from dataclasses import replace

import numpy as np

from tcn_lightning.data.cadence import DAY, HOUR, Mask, Seconds, Values, wall_clock
from tcn_lightning.data.covariate_scaling import (
    MOST_LEVELS,
    REACH,
    STATIC_REACH,
    ColumnScaling,
    Method,
    Scaled,
    carry_forward,
    centre_and_scale,
)
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.units import scale_factor, steps_of_a_day
from tcn_lightning.settings import Strict

FASTEST_RESCALING = 0.1  # share of the way to the scaling of all known rows, per update
OUTLIER_RANGES = 50  # times the range of all but the outer values
MOST_GROWTH = 10  # a scale that validation multiplies by this says nothing of the series any more
FEW_DAYS = 14
REACHES = {"past": REACH, "future": REACH, "static": STATIC_REACH}


def _without_outliers(values: Values) -> Values:
    """(time, C) without what would spoil a scale: absurd values, and a long dead start."""
    values = values.copy()
    for column in values.T:
        (seen,) = np.nonzero(~np.isnan(column))
        if not len(seen) or not (dead := int((column[seen] != column[seen[0]]).argmax())):
            continue
        if dead > len(seen) / 10:
            column[seen[:dead]] = np.nan
            seen = seen[dead:]
        outer = -(-len(seen) // 200)
        low, high = np.sort(column[seen])[[min(outer, len(seen) - 1), max(-1 - outer, -len(seen))]]
        if high > low:
            column[np.abs(column - low) > OUTLIER_RANGES * (high - low)] = np.nan
    return values


def _varies(values: Values) -> bool:
    return bool((np.fmax.reduce(values, 0) > np.fmin.reduce(values, 0)).any())


def _live(values: Values) -> int:
    return int((~np.isnan(_without_outliers(values))).sum()) * _varies(values)


def medians(values: Values, otherwise: Values) -> Values:
    """Per column of (rows, columns); `otherwise` for an empty one."""
    seen = [column[~np.isnan(column)] for column in values.T]
    return np.array([np.median(x) if len(x) else y for x, y in zip(seen, otherwise, strict=True)])


def hour_of_day(panel: Panel) -> Seconds:
    return wall_clock(panel.seconds, panel.cadence.timezone) % DAY // HOUR


class SeriesScaling(Strict):
    """One series' targets: their centres, scales and mean scaled value by hour of the day."""

    centre: list[float]
    scale: list[float]
    profile: list[list[float]]  # (24, targets)
    median: list[float] | None = None  # scaled; format 1 lacks it

    @classmethod
    def fit(cls, values: Values, hours: Seconds, method: Method) -> "SeriesScaling":
        centre, scale = centre_and_scale(values, method)
        profile = np.zeros((24, values.shape[1]))
        for column, scaled in enumerate(((values - centre) / scale).T):
            seen = ~np.isnan(scaled)
            count = np.bincount(hours[seen], minlength=24)
            total = np.bincount(hours[seen], scaled[seen], minlength=24)
            overall = total.sum() / max(count.sum(), 1)
            profile[:, column] = np.where(count > 0, total / np.maximum(count, 1), overall)
        median = (medians(values, centre) - centre) / scale
        fitted = {"centre": centre, "scale": scale, "profile": profile, "median": median}
        return cls(**{key: values.tolist() for key, values in fitted.items()})

    def moved(self, goal: "SeriesScaling", share: float) -> "SeriesScaling":
        """A `share` of the way to `goal`."""
        own = self.model_dump()
        other = goal.model_dump()
        own["median"] = own["median"] or other["median"]
        moved = {k: (1 - share) * np.array(own[k]) + share * np.array(other[k]) for k in own}
        return SeriesScaling(**{key: values.tolist() for key, values in moved.items()})

    def times(self, factors: Values) -> "SeriesScaling":
        if (factors == 1).all():
            return self
        larger = {key: (factors * getattr(self, key)).tolist() for key in ("centre", "scale")}
        return self.model_copy(update=larger)

    def apply(self, values: Values, hours: Seconds) -> Scaled:
        """Scale (time, targets). A gap follows the daily profile from the last measured value."""
        scaled: Scaled = ((values - self.centre) / self.scale).astype(np.float32)
        missing = np.isnan(scaled)
        if not missing.any():
            return scaled
        usual = np.array(self.profile, dtype=np.float32)[hours]
        return np.where(missing, usual + carry_forward(scaled - usual), scaled)


def scale_targets(panel: Panel, scalings: list[SeriesScaling]) -> Scaled:
    hours = hour_of_day(panel)
    return np.stack([s.apply(x, hours) for s, x in zip(scalings, panel.target.values, strict=True)])


class Scaling(Strict):
    method: Method
    series: dict[str, SeriesScaling]
    past: list[ColumnScaling]
    future: list[ColumnScaling]
    static: list[ColumnScaling]
    robust: bool = False
    flat: tuple[str, ...] = ()  # series that borrow the others' scale until they move
    reach: float = 1  # times `REACHES`: a short training part has seen less of what is usual
    groups: dict[str, dict[str, str]] = {}  # noqa: RUF012 (by static column and series)

    @classmethod
    def fit(
        cls,
        training: Panel,
        spec: DatasetSpec,
        seen: Panel | None = None,
        young: Set[str] = frozenset(),
    ) -> "Scaling":
        """`seen` has the validation part too. Only `young` series need no value in `training`."""
        blank = cls(
            method=spec.scaling,
            robust=spec.robust_scaling,
            series={},
            past=[],
            future=[],
            static=[],
            reach=1 + FEW_DAYS / max(len(training) / max(training.cadence.per_day, 1), 2),
            groups=training.groups,
        )
        series = blank._fitted(training)
        flat = list[str]()
        later = blank._fitted(seen) if seen and (young or spec.robust_scaling) else {}
        if young and seen:
            series = {k: series.get(k, x) for k, x in later.items() if k in series or k in young}
        if spec.robust_scaling and seen:
            for row, name in enumerate(training.series):
                if name not in series:
                    continue
                grown = np.greater(later[name].scale, np.multiply(MOST_GROWTH, series[name].scale))
                if (
                    grown.any()
                    or _live(training.target.values[row]) < _live(seen.target.values[row]) / 4
                ):
                    series[name] = later[name]
                if not _varies(seen.target.values[row]):
                    flat.append(name)
            usual = np.median([one.scale for name, one in series.items() if name not in flat], 0)
            series |= {x: series[x].model_copy(update={"scale": usual.tolist()}) for x in flat}
        blocks = {role: getattr(training, role) for role in ("past", "future", "static")}
        labels = [len(one) for block in blocks.values() for one in block.labels.values()]
        fitted = blank.model_copy(update={"series": series, "flat": tuple(flat)})
        targets = None
        if spec.label_effects and max(labels, default=0) > MOST_LEVELS:
            scalings = fitted.of(training, len(training), fitted.factors(training, len(training)))
            hours = hour_of_day(training)
            usual = np.stack([np.array(one.profile)[hours] for one in scalings])
            targets = scale_targets(training, scalings) - usual + 0 * training.target.values
        columns = {
            role: ColumnScaling.fit(block, spec.scaling, targets, spec.robust_scaling)
            for role, block in blocks.items()
        }
        return fitted.model_copy(update=columns)

    def _of_values(self, values: Values, hours: Seconds) -> SeriesScaling:
        return SeriesScaling.fit(
            _without_outliers(values) if self.robust else values, hours, self.method
        )

    def _fitted(self, panel: Panel) -> dict[str, SeriesScaling]:
        hours = hour_of_day(panel)
        series = zip(panel.series, panel.target.values, strict=True)
        return {name: self._of_values(x, hours) for name, x in series if not np.isnan(x).all()}

    def factors(self, panel: Panel, known_until: int) -> Values:
        """(S, C): how many times larger each series arrives than it was in training."""
        # The slots of a day vector share one unit.
        width = len(panel.day_vectors.slots) if panel.day_vectors else 1
        day = steps_of_a_day(panel) * width
        factors = np.ones(panel.target.values.shape[::2])
        for row, name in enumerate(panel.series):
            if name not in self.series or name in self.flat:
                continue
            own = self.series[name]
            mean = own.centre + np.mean(own.profile, 0) * own.scale
            spread = np.divide(own.scale, 1 if self.method == "standard" else 4)
            for at in range(0, len(mean), width):
                slots = slice(at, at + width)
                variance = np.square(spread[slots]).mean() + mean[slots].var()
                size = np.sqrt(mean[slots].mean() ** 2 + variance)
                values = panel.target.values[row, :, slots].ravel()
                factors[row, slots] = scale_factor(
                    values, known_until * width, day, size, np.sqrt(variance)
                )
        return factors

    def of(self, panel: Panel, known_until: int, factors: Values) -> list[SeriesScaling]:
        """The scaling of each series, by name. A new one is fitted on its first known steps."""
        hours = hour_of_day(panel.between(0, known_until))
        known = panel.target.values[:, :known_until]
        return [
            self._of_values(values, hours)
            if name not in self.series or (name in self.flat and _varies(values))
            else self.series[name].times(own)
            for name, values, own in zip(panel.series, known, factors, strict=True)
        ]

    def _numbers(self, panel: Panel) -> Iterator[tuple[str, ColumnScaling, Values]]:
        """Each covariate of numbers, with its role and its values."""
        for role in REACHES:
            block = getattr(panel, role)
            for column in getattr(self, role):
                if column.levels is None and column.name in block.numeric:
                    yield role, column, column.known_values(block)

    def _believed(self, role: str, column: ColumnScaling, values: Values) -> tuple[float, float]:
        return column.believed(values, self.method, self.reach * REACHES[role])

    def far_out(self, panel: Panel) -> Iterator[tuple[str, str, Mask]]:
        """Each covariate with values far outside those of training: its role, name and places."""
        for role, column, values in self._numbers(panel):
            low, high = self._believed(role, column, values)
            if (far := (values < low) | (values > high)).any():
                yield role, column.name, far

    def without_far_out(self, panel: Panel) -> Panel:
        for role, name, far in self.far_out(panel):
            block = getattr(panel, role)
            values = block.values.copy()
            values[far, block.names.index(name)] = np.nan
            panel = replace(panel, **{role: replace(block, values=values)})
        return panel

    def updated(self, panel: Panel, new: Mask) -> "Scaling":
        """With the series that are new, and moved towards `panel` by the share of it that is new.

        Weights expect the scaling that they were trained with, so it must not jump.
        """
        fresh = self._fitted(panel)
        series = dict(self.series)
        flat = set(self.flat)
        shares = new.sum(1) / np.maximum(panel.measured.sum(1), 1)
        factors = self.factors(panel, len(panel))
        for row, name in enumerate(panel.series):
            if name not in fresh or (name in flat and not _varies(panel.target.values[row])):
                continue
            share = 1 if name in flat else min(shares[row], FASTEST_RESCALING)
            old = series.get(name)
            goal = fresh[name].times(1 / factors[row])  # a run keeps the unit of its training
            series[name] = old.moved(goal, share) if old else goal
            flat.discard(name)
        groups = {name: self.groups.get(name, {}) | own for name, own in panel.groups.items()}
        changes = {"series": series, "flat": tuple(sorted(flat)), "groups": groups}
        seen = {
            column.name: {"extremes": self._believed(role, column, values)}
            for role, column, values in self._numbers(panel)
        }
        columns = {
            role: [one.model_copy(update=seen.get(one.name)) for one in getattr(self, role)]
            for role in REACHES
        }
        return self.model_copy(update=changes | columns)
