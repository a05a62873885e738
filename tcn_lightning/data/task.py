"""The forecasting task: a dataset's settings with every choice made. Checkpoints store it."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from tcn_lightning.data.cadence import DAY, Cadence, Seconds, wall_clock
from tcn_lightning.data.day_ahead import DayAhead
from tcn_lightning.data.exclusion import without_excluded
from tcn_lightning.data.holidays import holiday_calendar, regions_of
from tcn_lightning.data.nearest_day import DonorDays, check_donors
from tcn_lightning.data.panel import DayVectors, Panel
from tcn_lightning.data.reading_spec import Found
from tcn_lightning.data.scaling import Scaling
from tcn_lightning.data.screening import ScreeningThresholds, thresholds_of
from tcn_lightning.data.seasonality import seasonal_periods
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.splits import (
    Split,
    across_pauses,
    before,
    check_parts,
    common_split,
    own_splits,
    positive_steps,
)
from tcn_lightning.errors import UserError, listing, suggest
from tcn_lightning.settings import Strict

SHORTEST_WINDOW = 32
USUAL_WINDOW = 200
LONGEST_WINDOW = 1024
WINDOW_CYCLES = 2  # of the shortest period
Bounds = tuple[float | None, float | None]
Span = tuple[int | None, int]  # from a time, if that is known, to before another
Part = Literal["val", "test"]


class Origins(NamedTuple):
    """Every `stride`-th origin from step `first` on whose horizon ends before step `end`."""

    first: int
    end: int
    stride: int
    local: bool = False  # whether they keep their local hour when the clock changes
    own: tuple[tuple[str, int, int], ...] = ()  # series with another `first` and `end`


class Task(Strict):
    spec: DatasetSpec
    cadence: Cadence
    targets: tuple[str, ...]
    day_vectors: DayVectors | None = None
    window: int
    horizon: int
    gap: int
    periods: tuple[int, ...]
    bounds: tuple[Bounds, ...]  # per target
    scaling: Scaling
    donors: DonorDays | None = Field(default=None, exclude=True)  # only an old run stores them
    split: Split
    own_splits: dict[str, Split] = {}  # noqa: RUF012
    thresholds: dict[str, ScreeningThresholds] = {}  # noqa: RUF012
    train_days: float
    unseen_from: int  # the first time that had no part in training or calibration
    behind: dict[str, int] = {}  # noqa: RUF012 (the series that have not been learnt up to then)
    first_time: int | None = None  # of its data; like the next, unknown in an old run
    validated_from: int | None = None
    inherited: tuple[Span, ...] = ()  # what the runs of `init_from` had learnt
    fingerprint: str
    found: Found = Found()
    scored_clock: int = 0  # the local time of an origin that is scored

    @property
    def lead(self) -> int:
        return self.gap + self.horizon

    @property
    def delay(self) -> int:
        """The steps from an origin to the time of issue. They are a part of the gap."""
        return self.cadence.steps(self.spec.delay, "dataset.delay")

    @property
    def validation_horizons(self) -> float:
        """How many forecasts fit into the validation part end to end: its weight as evidence."""
        return (self.split.test - self.split.val) / max(self.lead, self.steps("stride"))

    @property
    def day_ahead(self) -> DayAhead | None:
        return DayAhead.of(self.spec, self.cadence)

    @property
    def filling_cycle(self) -> int:
        """The period by which a short history is filled; 0 for none."""
        cycle = self.periods[0] if self.periods and self.spec.short_history else 0
        return cycle if self.least_history(cycle) == cycle else 0

    def least_history(self, history: int) -> int:
        """How many of the `history` steps that a model reads must be real. The rest is filled."""
        if not self.spec.short_history:
            return history
        cycle = self.periods[0] if self.periods else 0
        return min(
            history, self.window + cycle, max(self.window, (self.split.val - self.lead) // 2)
        )

    @property
    def usual_history(self) -> int:
        """The real steps that a model needs by default, whatever window this one has."""
        window = _window(list(self.periods), self.lead, self.split.val)
        usual = self.model_copy(update={"window": window})
        return usual.least_history(window + sum(self.periods[:1]))

    def origins(self, part: Part) -> Origins:
        """The origins that a part is scored on. They do not depend on the model."""

        def limits(split: Split) -> tuple[int, int]:
            if part == "val":
                return split.val - 1, split.test
            return split.test - 1 + self.window * self.spec.isolate_test, split.end

        own = {name: limits(split) for name, split in self.own_splits.items()}
        differing = tuple((name, *x) for name, x in own.items() if x != limits(self.split))
        return self.strided(*limits(self.split))._replace(own=differing)

    @property
    def as_read(self) -> DatasetSpec:
        """With what was found in its file, so that a later reader need not decide it again."""
        found = {"timezone": self.cadence.timezone}
        for key in ("encoding", "delimiter"):
            found[key] = getattr(self.spec, key) or getattr(self.found, key)
        if self.spec.resample and self.spec.stamps == "auto":
            found["stamps"] = "end" if self.found.ends else "start"
        return self.spec.model_copy(update=found)

    @property
    def learnt_spans(self) -> tuple[Span, ...]:
        return (*self.inherited, (self.first_time, self.unseen_from))

    def starts_of(self, part: Part, panel: Panel) -> Seconds:
        """Where that part begins for each series of the run's own panel."""
        return _starts(part, panel, self.split, self.own_splits)

    def with_its_series(self, panel: Panel) -> Panel:
        """The run's own panel, without the series that begin too late to be trained on."""
        panel = without_excluded(panel, self.spec)
        known = np.array([name in self.scaling.series for name in panel.series])
        notes = list(panel.notes)
        if not known.all():
            names = listing(map(repr, np.array(panel.series, object)[~known]))
            notes.append(f"left out series that begin too late to be learnt and scored: {names}")
        if self.own_splits:
            names = listing(map(repr, self.own_splits))
            notes.append(f"split on their own spans, to be both trained on and scored: {names}")
        return replace(panel if known.all() else panel.only(known), notes=tuple(notes))

    def strided(self, first: int, end: int, stride: int | str | None = None) -> Origins:
        """Origins that are `stride` apart, or else as far as the task's own."""
        key, stride = ("dataset.stride", self.spec.stride) if stride is None else ("stride", stride)
        steps = self.cadence.steps(stride, key)
        if steps < 1:
            raise UserError(f"{key}={stride} is less than one step of {self.cadence.step}.")
        local = isinstance(stride, str) and steps % self.cadence.per_day == 0
        return Origins(first, end, steps, local)

    def steps(self, key: str) -> int:
        """A setting that may be a duration, such as 'stride', in steps."""
        return positive_steps(self.cadence, getattr(self.spec, key), key)


def _starts(part: Part, panel: Panel, common: Split, own: dict[str, Split]) -> Seconds:
    return np.array([getattr(own.get(name, common), part) for name in panel.series])


def gap_of(spec: DatasetSpec, cadence: Cadence) -> int:
    if day_ahead := DayAhead.of(spec, cadence):
        return day_ahead.gap
    return cadence.steps(spec.gap, "dataset.gap") + cadence.steps(spec.delay, "dataset.delay")


def periods_of(known: Panel, spec: DatasetSpec) -> list[int]:
    if spec.periods == "auto":
        return seasonal_periods(known)
    return sorted({positive_steps(known.cadence, period, "periods") for period in spec.periods})


def define_task(panel: Panel, spec: DatasetSpec) -> Task:
    """Make the choices that `spec` leaves open, from the training part alone."""
    cadence = panel.cadence
    fingerprint = panel.fingerprint
    panel = without_excluded(panel, spec)
    day_ahead = DayAhead.of(spec, cadence)
    gap = gap_of(spec, cadence)
    if day_ahead:
        horizon = day_ahead.horizon
    elif spec.horizon == "auto":
        periods = periods_of(panel.between(0, common_split(panel, spec, 1).val), spec)
        fits = min(USUAL_WINDOW, len(panel) // 5)
        horizon = periods[0] if periods and periods[0] <= fits else 1
    else:
        horizon = positive_steps(cadence, spec.horizon, "horizon")
    # Once a day, a part must be a day longer to be sure of one origin.
    needed = gap + horizon + (round(cadence.per_day) if day_ahead else 0)
    split = common_split(panel, spec, min(needed, len(panel) // 3))
    apart = spec.own_spans and not spec.nested and len(panel.series) > 1
    split = across_pauses(panel, spec, split, needed) if apart else split
    periods = periods_of(panel.between(0, split.val), spec)
    if spec.window == "auto":
        window = _window(periods, gap + horizon, split.val)
    else:
        window = positive_steps(cadence, spec.window, "window")
    own = own_splits(panel, spec, split, window, needed) if apart else {}
    check_parts(panel, split, window, needed, spec.isolate_test, may_be_empty=bool(own))
    training = before(panel, _starts("val", panel, split, own))
    seen = before(panel, _starts("test", panel, split, own))
    _check_targets(training)
    if spec.common_holidays:
        holiday_calendar(spec.common_holidays)
    elif spec.holidays:
        regions_of(panel, spec.holidays)
    if spec.fill == "nearest_day":
        check_donors(training)
    # These have no training part, but can be learnt with the validation part, and then be tested.
    young = (training.last_measured < 0) & (seen.measured.sum(1) >= window) & apart
    scaling = Scaling.fit(training, spec, seen, set(np.array(panel.series, object)[young]))
    if spec.scale_on == "all":
        scaling = Scaling.fit(panel.only(training.last_measured >= 0), spec)
    before_test = wall_clock(panel.seconds[split.test - 1 : split.test], cadence.timezone)
    return Task(
        spec=spec,
        cadence=cadence,
        targets=panel.target.names,
        day_vectors=panel.day_vectors,
        window=window,
        horizon=horizon,
        gap=gap,
        periods=tuple(periods),
        bounds=target_bounds(seen, spec),
        scaling=scaling,
        split=split,
        own_splits=own,
        thresholds=thresholds_of(training, scaling, periods) if spec.screen else {},
        train_days=float(panel.seconds[split.val - 1] - panel.seconds[0]) / DAY,
        unseen_from=int(panel.seconds[max(one.test for one in (split, *own.values()))]),
        first_time=int(panel.seconds[0]),
        validated_from=int(panel.seconds[split.val]),
        fingerprint=fingerprint,
        found=panel.found,
        scored_clock=day_ahead.origin_clock if day_ahead else int(before_test[0]),
    )


def _window(periods: list[int], lead: int, train_steps: int) -> int:
    """The longest period of a usual size, at least two leads, at most a fifth of the training."""
    period = max((period for period in periods if period <= USUAL_WINDOW), default=0)
    wanted = min(max(period, 2 * lead, SHORTEST_WINDOW), LONGEST_WINDOW)
    if periods:  # the pretrained network reads what lies further back
        wanted = min(wanted, max(WINDOW_CYCLES * periods[0], lead, SHORTEST_WINDOW))
    return max(min(wanted, train_steps // 5), 5)


def check_scored_points(panel: Panel, task: Task) -> None:
    """`panel` has only the series of training. Each part must hold a value that they forecast."""
    for part, name in (("val", "validation"), ("test", "test")):
        first, end, stride, _, own = task.origins("val" if part == "val" else "test")
        ahead = np.arange(end - first - 1 - task.gap)
        last_origin = (end - 1 - task.lead - first) // stride * stride
        reached = (ahead % stride < task.horizon) & (ahead < last_origin + task.horizon)
        if not (own or panel.measured[:, first + 1 + task.gap : end][:, reached].any()):
            raise UserError(
                f"The {name} part, from {panel.time(first + 1)}, has no value to score in any "
                f"series of the training part. Move it with dataset.{part}, or cut the data with "
                "dataset.start and dataset.end."
            )


def _check_targets(training: Panel) -> None:
    values = training.target.values
    varies = (np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)).any(0)
    if not varies.all():
        flat = listing(repr(name) for name in np.array(training.target.names)[~varies].tolist())
        raise UserError(
            f"The target {flat} is constant or empty in the training part (up to "
            f"{training.time(-1)}), so there is nothing to learn. Choose another dataset.target, "
            "or a later dataset.start."
        )


def target_bounds(seen: Panel, spec: DatasetSpec) -> tuple[Bounds, ...]:
    if spec.bounds == "auto":
        negative = np.asarray((seen.target.values < 0).any((0, 1)))
        return tuple((None if was_negative else 0.0, None) for was_negative in negative)
    known = [*seen.future.numeric, *seen.static.numeric]
    for name in spec.bounds or ():
        if isinstance(name, str) and name not in known:
            raise UserError(
                f"dataset.bounds names {name!r}, which is no number of dataset.future or "
                f"dataset.static. {suggest(name, known) if known else 'Add it there.'}"
            )
    lowest, highest = (None if isinstance(x, str) else x for x in spec.bounds or (None, None))
    if lowest is not None and highest is not None and lowest >= highest:
        raise UserError(f"dataset.bounds=[{lowest},{highest}] must give the lower bound first.")
    return ((lowest, highest),) * len(seen.target.names)
