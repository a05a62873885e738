"""Scaling and filling, fitted on the training part."""

import warnings
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from tcn_lightning.data.cadence import DAY, HOUR, Mask, Seconds, Values, wall_clock
from tcn_lightning.data.panel import NO_LABEL, Block, Panel
from tcn_lightning.errors import UserError
from tcn_lightning.settings import Strict

Scaled = NDArray[np.float32]
Method = Literal["standard", "minmax"]

FILL_REACH = 24  # how many steps a measured value is carried into a gap
GRACE = 2  # steps by which a covariate may be late before it counts as missing
FASTEST_RESCALING = 0.1  # share of the way to the scaling of all known rows, per update
MOST_LEVELS = 32  # rarer labels of a categorical column share the all-zero code
FEW = (
    0.05  # fewer empty cells than this share are gaps; more are a label, as on days without events
)


def _centre_and_scale(values: Values, method: Method) -> tuple[Values, Values]:
    """Per column of (rows, columns). A flat or empty column gets a harmless scale."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # columns without any value
        if method == "standard":
            centre, scale = np.nanmean(values, 0), np.nanstd(values, 0)
        else:
            centre = np.nanmin(values, 0)
            scale = np.nanmax(values, 0) - centre
    centre = np.nan_to_num(centre)
    flat = ~(scale > 1e-9 * np.abs(centre))
    return centre, np.where(flat, np.where(centre == 0, 1.0, np.abs(centre)), scale)


def _carry_forward(values: Scaled, reach: int = FILL_REACH) -> Scaled:
    """Fill each gap of (time, columns) with the value before it, then with zeros."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    age = _age(missing)
    carried = np.take_along_axis(values, np.maximum(np.arange(len(age))[:, None] - age, 0), axis=0)
    return np.nan_to_num(np.where(age <= reach, carried, np.float32(0)))


def _age(missing: Mask) -> NDArray[np.int32]:
    """(time, columns): the steps since the latest value; very many before the first."""
    steps = np.arange(len(missing), dtype=np.int32)[:, None]
    return steps - np.maximum.accumulate(np.where(missing, np.int32(-(2**30)), steps), axis=0)


def _usual_spacing(values: Values) -> int:
    """Of (series, time): the median steps from one value to the next."""
    distances = np.diff(np.flatnonzero(~np.isnan(values[:100])))
    return int(np.median(distances)) if len(distances) else 1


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
        centre, scale = _centre_and_scale(values, method)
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
        own, other = self.model_dump(), goal.model_dump()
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
        return np.where(missing, usual + _carry_forward(scaled - usual), scaled)


def scale_targets(panel: Panel, scalings: list[SeriesScaling]) -> Scaled:
    hours = hour_of_day(panel)
    return np.stack([s.apply(x, hours) for s, x in zip(scalings, panel.target.values, strict=True)])


class ColumnScaling(Strict):
    """One covariate, over all series: a centre and scale, or the labels of its one-hot code."""

    name: str
    centre: float = 0
    scale: float = 1
    levels: list[str] | None = None
    spacing: int = 1  # steps between its values, such as 3 for coarser weather

    @property
    def size(self) -> int:
        return 1 if self.levels is None else len(self.levels)

    @classmethod
    def fit(cls, block: Block, method: Method) -> list["ColumnScaling"]:
        scalings = []
        for column, name in enumerate(block.names):
            values = block.values[..., column].reshape(-1, 1)
            if name in block.labels:
                counts = np.bincount(values[~np.isnan(values)].astype(np.int64))
                if block.labels[name][0] == NO_LABEL and counts[:1].sum() < FEW * counts.sum():
                    counts[0] = 0
                frequent = np.argsort(-counts, kind="stable")[:MOST_LEVELS]
                levels = sorted(block.labels[name][code] for code in frequent if counts[code])
                scalings.append(cls(name=name, levels=levels))
            else:
                centre, scale = _centre_and_scale(values, method)
                spacing = _usual_spacing(block.values[..., column])
                scalings.append(cls(name=name, centre=centre[0], scale=scale[0], spacing=spacing))
        return scalings

    def known_values(self, block: Block) -> Values:
        """(series, time), with NaN wherever the value is missing."""
        values = block.values[..., block.names.index(self.name)]
        if (
            self.levels is None
            or NO_LABEL in self.levels
            or NO_LABEL not in block.labels[self.name]
        ):
            return values
        return np.where(values == block.labels[self.name].index(NO_LABEL), np.nan, values)

    def apply(self, block: Block) -> Scaled:
        """(series, time, size)"""
        values = self.known_values(block)[..., None]
        if self.levels is None and self.name in block.labels:
            raise UserError(f"Column {self.name!r} held numbers in training, but now holds text.")
        if self.levels is None:
            scaled = (values - self.centre) / self.scale
        else:
            codes = {label: code for code, label in enumerate(block.labels[self.name])}
            hot = values == [codes.get(level, -1) for level in self.levels]
            scaled = np.where(np.isnan(values), np.float32("nan"), hot)
        reach = max(FILL_REACH, self.spacing + GRACE)
        return np.stack([_carry_forward(series, reach) for series in scaled.astype(np.float32)])

    def unseen_labels(self, block: Block) -> list[str]:
        """Those that get no code of their own. Empty cells are gaps, not labels."""
        if self.levels is None or len(self.levels) == MOST_LEVELS:  # then rare ones are usual
            return []
        return sorted(set(block.labels.get(self.name, ())) - {NO_LABEL, *self.levels})

    def overdue(self, block: Block, grace: int = GRACE) -> Mask:
        """(series, time): where its latest value is too old to stand for the step."""
        missing = np.isnan(self.known_values(block))
        return self.spacing + grace <= _age(missing.T).T if missing.any() else missing


def scale_block(block: Block, scalings: list[ColumnScaling]) -> Scaled:
    nothing = np.zeros((*block.values.shape[:2], 0), dtype=np.float32)
    return np.concatenate([nothing, *(scaling.apply(block) for scaling in scalings)], -1)


def overdue_in(block: Block, scalings: list[ColumnScaling]) -> Mask:
    """For each column of `scale_block`."""
    nothing = np.zeros((*block.values.shape[:2], 0), dtype=bool)
    columns = (one.overdue(block)[..., None].repeat(one.size, -1) for one in scalings)
    return np.concatenate([nothing, *columns], -1)


class Scaling(Strict):
    method: Method
    series: dict[str, SeriesScaling]
    past: list[ColumnScaling]
    future: list[ColumnScaling]
    static: list[ColumnScaling]

    @classmethod
    def fit(cls, training: Panel, method: Method) -> "Scaling":
        """Series with no measured value in `training` are left out."""
        hours = hour_of_day(training)
        return cls(
            method=method,
            series={
                name: SeriesScaling.fit(training.target.values[row], hours, method)
                for row, name in enumerate(training.series)
                if training.measured[row].any()
            },
            past=ColumnScaling.fit(training.past, method),
            future=ColumnScaling.fit(training.future, method),
            static=ColumnScaling.fit(training.static, method),
        )

    def of(self, panel: Panel, known_until: int) -> list[SeriesScaling]:
        """The scaling of each series, by name. A new one is fitted on its first known steps."""
        hours = hour_of_day(panel.between(0, known_until))
        return [
            self.series.get(name)
            or SeriesScaling.fit(panel.target.values[row, :known_until], hours, self.method)
            for row, name in enumerate(panel.series)
        ]

    def updated(self, panel: Panel, since: int) -> "Scaling":
        """With the series that are new, and moved towards `panel` by the share of it that is new.

        Weights expect the scaling that they were trained with, so it must not jump.
        """
        fresh, series = Scaling.fit(panel, self.method), dict(self.series)
        shares = panel.measured[:, since:].sum(1) / np.maximum(panel.measured.sum(1), 1)
        for name, share in zip(panel.series, shares.clip(max=FASTEST_RESCALING), strict=True):
            if goal := fresh.series.get(name):
                series[name] = series[name].moved(goal, share) if name in series else goal
        return self.model_copy(update={"series": series})
