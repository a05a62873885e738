"""The forecasting task: a dataset's settings with every choice made. Checkpoints store it."""

from typing import Literal, NamedTuple

import numpy as np

from tcn_lightning.data.cadence import DAY, Cadence, wall_clock
from tcn_lightning.data.day_ahead import DayAhead
from tcn_lightning.data.holidays import holiday_calendar
from tcn_lightning.data.nearest_day import DonorDays
from tcn_lightning.data.panel import DayVectors, Panel
from tcn_lightning.data.scaling import Scaling
from tcn_lightning.data.seasonality import seasonal_periods
from tcn_lightning.data.spec import DatasetSpec, Found, is_time
from tcn_lightning.errors import UserError, listing
from tcn_lightning.settings import Strict

SHORTEST_WINDOW, USUAL_WINDOW, LONGEST_WINDOW = 32, 200, 1024
FEWEST_TRAINING_ORIGINS = 8
Bounds = tuple[float | None, float | None]


class Split(NamedTuple):
    """Steps at which the validation and test parts start, and at which the data ends."""

    val: int
    test: int
    end: int


class Origins(NamedTuple):
    """Every `stride`-th origin from step `first` on whose horizon ends before step `end`."""

    first: int
    end: int
    stride: int
    local: bool = False  # whether they keep their local hour when the clock changes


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
    donors: DonorDays | None = None
    split: Split
    train_days: float
    unseen_from: int  # the first time that had no part in training or calibration
    fingerprint: str
    found: Found = Found()
    scored_clock: int = 0  # the local time of an origin that is scored

    @property
    def lead(self) -> int:
        return self.gap + self.horizon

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

    def origins(self, part: Literal["val", "test"]) -> Origins:
        """The origins that a part is scored on. They do not depend on the model."""
        split = self.split
        if part == "val":
            return self.strided(split.val - 1, split.test)
        return self.strided(split.test - 1 + self.window * self.spec.isolate_test, split.end)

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
        return _positive_steps(self.cadence, getattr(self.spec, key), key)


def define_task(panel: Panel, spec: DatasetSpec) -> Task:
    """Make the choices that `spec` leaves open, from the training part alone."""
    cadence = panel.cadence
    day_ahead = DayAhead.of(spec, cadence)
    gap = day_ahead.gap if day_ahead else cadence.steps(spec.gap, "dataset.gap")

    def periods_before(end: int) -> list[int]:
        if spec.periods == "auto":
            return seasonal_periods(panel.between(0, end))
        return sorted({_positive_steps(cadence, period, "periods") for period in spec.periods})

    if day_ahead:
        horizon = day_ahead.horizon
    elif spec.horizon == "auto":
        periods = periods_before(_split(panel, spec, 1).val)
        fits = min(USUAL_WINDOW, len(panel) // 5)
        horizon = periods[0] if periods and periods[0] <= fits else 1
    else:
        horizon = _positive_steps(cadence, spec.horizon, "horizon")
    # Once a day, a part must be a day longer to be sure of one origin.
    needed = gap + horizon + (round(cadence.per_day) if day_ahead else 0)
    split = _split(panel, spec, min(needed, len(panel) // 3))
    training, periods = panel.between(0, split.val), periods_before(split.val)
    if spec.window == "auto":
        window = _window(periods, gap + horizon, split.val, spec.window_cycles)
    else:
        window = _positive_steps(cadence, spec.window, "window")
    _check_parts(panel, split, window, needed, spec.isolate_test)
    _check_targets(training)
    if spec.holidays:
        holiday_calendar(spec.holidays)
    scaling = Scaling.fit(training, spec.scaling)
    if spec.scale_on == "all":
        scaling = Scaling.fit(panel.measured_before(split.val), spec.scaling)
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
        bounds=target_bounds(panel.between(0, split.test), spec),
        scaling=scaling,
        donors=DonorDays.of(training, scaling) if spec.fill == "nearest_day" else None,
        split=split,
        train_days=float(training.seconds[-1] - training.seconds[0]) / DAY,
        unseen_from=int(panel.seconds[split.test]),
        fingerprint=panel.fingerprint,
        found=panel.found,
        scored_clock=day_ahead.issue - cadence.seconds if day_ahead else int(before_test[0]),
    )


def _positive_steps(cadence: Cadence, duration: int | str, key: str) -> int:
    steps = cadence.steps(duration, f"dataset.{key}")
    if steps < 1:
        raise UserError(f"dataset.{key}={duration} is less than one step of {cadence.step}.")
    return steps


def _split(panel: Panel, spec: DatasetSpec, shortest: int) -> Split:
    """A part that is given as a share grows to the `shortest` that holds a forecast."""
    test = _part_start(panel, spec.test, "test", len(panel), shortest)
    val = _part_start(panel, spec.val, "val", test, shortest)
    held_out = (len(panel) - val) * spec.nested
    if held_out >= val:
        raise UserError(
            f"dataset.nested=true takes {held_out:,} more steps from a training part of {val:,}. "
            "Shorten dataset.val or dataset.test."
        )
    return Split(val - held_out, test - held_out, len(panel) - held_out)


def _part_start(panel: Panel, size: float | str, key: str, end: int, shortest: int) -> int:
    """`size` is a share of the steps before `end`, a length, or the part's first time."""
    if isinstance(size, float):
        start = end - max(round(size * end), shortest, 1)
    elif is_time(size):
        first = panel.cadence.instant(str(size), f"dataset.{key}")
        start = int(np.searchsorted(panel.seconds, first))
    else:
        start = end - _positive_steps(panel.cadence, size, key)
    if not 0 < start < end:
        raise UserError(
            f"Too little data for dataset.{key}={size}: there are {end:,} steps to divide, from "
            f"{panel.time(0)} to {panel.time(end - 1)}. Give more data or another dataset.{key}."
        )
    return start


def _window(periods: list[int], lead: int, train_steps: int, cycles: int | None) -> int:
    """The longest period of a usual size, at least two leads, at most a fifth of the training."""
    period = max((period for period in periods if period <= USUAL_WINDOW), default=0)
    wanted = min(max(period, 2 * lead, SHORTEST_WINDOW), LONGEST_WINDOW)
    if cycles and periods:  # seasonal inputs carry what lies further back
        wanted = min(wanted, max(cycles * periods[0], lead, SHORTEST_WINDOW))
    return max(min(wanted, train_steps // 5), 5)


def _check_parts(panel: Panel, split: Split, window: int, lead: int, isolate_test: bool) -> None:
    parts = {
        "training": (0, split.val, window + lead + FEWEST_TRAINING_ORIGINS),
        "validation": (split.val, split.test, lead),
        "test": (split.test, split.end, lead + (window if isolate_test else 0)),
    }
    for name, (start, stop, needed) in parts.items():
        if stop - start < needed:
            raise UserError(
                f"Too little data: of {len(panel):,} steps the {name} part gets {stop - start:,}, "
                f"and needs {needed:,} for a window of {window:,} and {lead:,} steps ahead. Give "
                "more data, shorten dataset.horizon or dataset.window, or change dataset.val "
                "and dataset.test."
            )
        measured = panel.measured[:, start:stop].any(0)
        if measured.mean() < 0.05:
            raise UserError(
                f"The {name} part, {panel.time(start)} to {panel.time(stop - 1)}, has values at "
                f"only {measured.sum():,} of {stop - start:,} steps. Cut off stray times with "
                "dataset.start or dataset.end, or move the part with dataset.val and dataset.test."
            )


def check_scored_points(panel: Panel, task: Task) -> None:
    """`panel` has only the series of training. Each part must hold a value that they forecast."""
    for part, name in (("val", "validation"), ("test", "test")):
        first, end, stride, _ = task.origins("val" if part == "val" else "test")
        ahead = np.arange(end - first - 1 - task.gap)
        last_origin = (end - 1 - task.lead - first) // stride * stride
        reached = (ahead % stride < task.horizon) & (ahead < last_origin + task.horizon)
        if not panel.measured[:, first + 1 + task.gap : end][:, reached].any():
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
    lowest, highest = spec.bounds or (None, None)
    if lowest is not None and highest is not None and lowest >= highest:
        raise UserError(f"dataset.bounds=[{lowest},{highest}] must give the lower bound first.")
    return ((lowest, highest),) * len(seen.target.names)
