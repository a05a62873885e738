"""Scaling and filling, fitted on the training part."""

from collections.abc import Set

import numpy as np

from tcn_lightning.data.cadence import DAY, HOUR, Mask, Seconds, Values, wall_clock
from tcn_lightning.data.covariate_scaling import (
    MOST_LEVELS,
    ColumnScaling,
    Method,
    Scaled,
    carry_forward,
    centre_and_scale,
)
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.settings import Strict

FASTEST_RESCALING = 0.1  # share of the way to the scaling of all known rows, per update
OUTLIER_RANGES = 50  # times the range of all but the outer values
MOST_GROWTH = 10  # a scale that validation multiplies by this says nothing of the series any more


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
            scalings = fitted.of(training, len(training))
            hours = hour_of_day(training)
            usual = np.stack([np.array(one.profile)[hours] for one in scalings])
            targets = scale_targets(training, scalings) - usual + 0 * training.target.values
        columns = {
            x: ColumnScaling.fit(block, spec.scaling, targets) for x, block in blocks.items()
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

    def of(self, panel: Panel, known_until: int) -> list[SeriesScaling]:
        """The scaling of each series, by name. A new one is fitted on its first known steps."""
        hours = hour_of_day(panel.between(0, known_until))
        known = panel.target.values
        return [
            self._of_values(values, hours)
            if name not in self.series or (name in self.flat and _varies(values))
            else self.series[name]
            for name, values in zip(panel.series, known[:, :known_until], strict=True)
        ]

    def updated(self, panel: Panel, new: Mask) -> "Scaling":
        """With the series that are new, and moved towards `panel` by the share of it that is new.

        Weights expect the scaling that they were trained with, so it must not jump.
        """
        fresh = self._fitted(panel)
        series = dict(self.series)
        flat = set(self.flat)
        shares = new.sum(1) / np.maximum(panel.measured.sum(1), 1)
        for row, name in enumerate(panel.series):
            if name not in fresh or (name in flat and not _varies(panel.target.values[row])):
                continue
            share = 1 if name in flat else min(shares[row], FASTEST_RESCALING)
            series[name] = series[name].moved(fresh[name], share) if name in series else fresh[name]
            flat.discard(name)
        return self.model_copy(update={"series": series, "flat": tuple(sorted(flat))})
