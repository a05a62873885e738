"""A panel as a model reads it: scaled, and with its gaps filled."""

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from tcn_lightning.data.cadence import wall_clock
from tcn_lightning.data.covariate_scaling import overdue_in, scale_block
from tcn_lightning.data.day_ahead import DayAhead
from tcn_lightning.data.exclusion import fill_excluded
from tcn_lightning.data.holidays import holiday_flags, regions_of
from tcn_lightning.data.nearest_day import DonorDays
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaling import medians, scale_targets
from tcn_lightning.data.task import Task

Array: TypeAlias = NDArray[Any]
A = TypeVar("A")  # NumPy's arrays, or the tensors of a `Store`


@dataclass(frozen=True)
class ScaledPanel(Generic[A]):
    """S series and T steps."""

    target: A  # (S, T, C)
    observed: A  # (S, T, C)
    past: A  # (S, T, P)
    future: A  # (S, T, F)
    past_missing: A  # (S, T, P)
    future_missing: A  # (S, T, F)
    holidays: A  # (1, T, 4) if all series share them, or else no columns
    clock: A  # (T,)
    static: A  # (S, N)
    size: A  # (S, C)
    unit: A  # (S, C)
    zero: A  # (S, C)
    median: A  # (S, C)
    identity: A  # (S,), place among the series of training; -1 for a new series
    first: A  # (S,), first measured step
    negative_from: A  # (S, C), first step with a value below zero; T if there is none
    centre: A  # (S, C), double
    scale: A  # (S, C), double
    factor: A  # (S, C), double; by which those two differ from training's
    horizon: int
    gap: int
    day_ahead: DayAhead | None
    cycle: int  # see `Task.filling_cycle`

    def of_rows(self: "ScaledPanel[Array]", rows: Array) -> "ScaledPanel[Array]":
        """Copies of those series, which may be changed."""
        arrays: dict[str, Any] = {
            name: values[rows]
            for name, values in vars(self).items()
            if isinstance(values, np.ndarray) and name not in ("holidays", "clock")
        }
        return replace(self, **arrays)


# What turns forecasts into the data's units. That is done on the CPU, in double precision.
FOR_UNITS = ("centre", "scale", "factor", "negative_from")


def scale_panel(panel: Panel, task: Task, known_until: int) -> ScaledPanel[Array]:
    """Series new to the task are scaled by their steps before `known_until`."""
    if task.scaling.robust:
        panel = task.scaling.without_far_out(panel)
    factors = task.scaling.factors(panel, known_until)
    scalings = task.scaling.of(panel, known_until, factors)
    clock = wall_clock(panel.seconds, panel.cadence.timezone)
    target = scale_targets(panel, scalings)
    # Past covariates are known up to the time of issue, so an origin reads them that far ahead.
    ahead = max(task.delay - (panel.cadence.clock_change if task.day_ahead else 0), 0)
    current = panel.past.padded(ahead).at(slice(ahead, None)) if ahead else panel.past
    past = scale_block(current, task.scaling.past)
    if task.spec.fill == "nearest_day":
        # The days of training if the data holds them, as in the papers; or else all known ones.
        trained_on = int(panel.seconds[:known_until].searchsorted(task.validated_from or 2**62))
        days = partial(DonorDays.of, panel, target, past)
        if donors := task.donors or days(trained_on) or days(known_until):
            donors.fill(panel, target, past)
    fill_excluded(target, panel, task.spec, task.periods)
    flags = np.zeros((len(panel), 0), np.float32)
    future = scale_block(panel.future, task.scaling.future)
    future_missing = overdue_in(panel.future, task.scaling.future)

    @cache
    def flags_of(region: str) -> Array:
        return holiday_flags(region, panel.seconds, panel.cadence, task.spec.working_days)

    if region := task.spec.common_holidays:
        flags = flags_of(region)
    elif task.spec.holidays:  # they differ by series, as any other covariate does
        own = np.stack(list(map(flags_of, regions_of(panel, task.spec.holidays))))
        future = np.concatenate([future, own], -1)
        future_missing = np.concatenate([future_missing, np.zeros(own.shape, bool)], -1)
    trained = {name: place for place, name in enumerate(task.scaling.series)}
    scale = np.array([s.scale for s in scalings])
    centre = np.array([s.centre for s in scalings])
    median = [
        s.median or (medians(values[:known_until], np.array(s.centre)) - s.centre) / s.scale
        for s, values in zip(scalings, panel.target.values, strict=True)
    ]
    negative = panel.target.values < 0
    return ScaledPanel(
        target=target,
        observed=~np.isnan(panel.target.values),
        past=past,
        future=future,
        past_missing=overdue_in(current, task.scaling.past),
        future_missing=future_missing,
        holidays=flags[None],
        clock=clock.copy(),
        static=scale_block(panel.static, task.scaling.static)[:, 0],
        size=(scale / scale.mean(0)).astype(np.float32),
        unit=(scale / scale.max()).astype(np.float32),
        zero=(-centre / scale).astype(np.float32),
        median=np.array(median, np.float32),
        identity=np.array([trained.get(name, -1) for name in panel.series]),
        first=panel.first_measured.copy(),
        negative_from=np.where(negative.any(1), negative.argmax(1), len(panel)),
        centre=centre,
        scale=scale,
        factor=factors,
        horizon=task.horizon,
        gap=task.gap,
        day_ahead=task.day_ahead,
        cycle=task.filling_cycle,
    )
