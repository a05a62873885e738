"""A history in which a series has had two units. `predict` gives it one before all else."""

from dataclasses import replace

import numpy as np

from tcn_lightning.console import log
from tcn_lightning.data.cadence import Values
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.task import Task
from tcn_lightning.data.units import PREFIX, near_power, sizes_of, steps_of_a_day, whole_days
from tcn_lightning.errors import listing

FAR = 100  # times the size of other days
FEWEST_DAYS = 7  # that show what is usual
# Less than `FAR` will do for a stretch that is also many deviations above training's mean.
HIGH = 5
DEVIATIONS = 4
Stretch = tuple[int, int, float]  # from a step to before another, and what to multiply it by


def _before_a_change(values: Values, day: int) -> Stretch | None:
    """If the latest values are a power of 1,000 larger or smaller than the earlier ones."""
    days = whole_days(values, day)
    sizes = sizes_of(days)
    if len(sizes) < 2 or not (far := np.abs(np.log(sizes / sizes[-1])) > np.log(FAR)).any():
        return None
    before = np.flatnonzero(far)[-1] + 1
    earlier = float(np.median(sizes[:before]))
    factor = near_power(float(np.median(sizes[before:])) / earlier, PREFIX)
    if not factor or far[:before].mean() < 0.75:
        return None
    # A calm or a standby is as small, but it has few distinct values.
    distinct = np.count_nonzero(np.diff(np.sort(days)), axis=1)
    if not 0.6 < distinct[before:].mean() / distinct[:before].mean() < 1 / 0.6:
        return None
    start, stop = _stretch_at(values, earlier, factor)
    return (0, start, factor) if stop - start >= 0.9 * day else None  # or else it may be a fault


def _too_large(values: Values, day: int, ceiling: float) -> Stretch | None:
    """One stretch that is over, and was a power of ten too large throughout.

    Screening looks for jumps, and so misses it in a series that jumps anyway.
    """
    sizes = np.abs(values[np.abs(values) > 0])
    if len(sizes) < FEWEST_DAYS * day:
        return None
    halves = sizes[len(sizes) % (day // 2) :].reshape(-1, day // 2)
    levels = np.sort(halves)[:, (day // 2 - 1) // 2]
    usual = np.sort(levels)[len(levels) * 3 // 4]
    high = levels > max(np.clip(ceiling, HIGH * usual, FAR * usual), levels.max() / 30)
    if not high.any() or high[-1] or np.ptp(np.flatnonzero(high)) >= 2 * high.sum():
        return None
    level = float(np.median(levels))
    ratio = float(np.median(levels[high])) / level
    factor = near_power(ratio, PREFIX) or 10 ** float(np.round(np.log10(ratio)))
    start, stop = _stretch_at(values, level, factor)
    # A flood or a cold spell is as large, but it comes or goes by degrees.
    edges = np.abs(np.pad(values, 1, constant_values=np.nan)[[start, stop + 1, start + 1, stop]])
    abrupt = stop - start >= 0.9 * day and (edges[2:] > HIGH * edges[:2]).all()
    return (start, stop, 1 / factor) if abrupt or ratio > FAR else None


def _stretch_at(values: Values, level: float, factor: float) -> tuple[int, int]:
    """The run of steps that lies most clearly nearer `factor` times `level` than `level` itself."""
    steps = np.flatnonzero(np.abs(values) > 0)
    nearer = np.log(np.abs(values[steps]) / level) / np.log(factor) - 0.5
    sums = np.r_[0, nearer.cumsum()]
    stop = int((sums - np.minimum.accumulate(sums)).argmax())
    return int(steps[sums[: stop + 1].argmin()]), int(steps[stop - 1]) + 1


def in_latest_unit(panel: Panel, task: Task) -> Panel:
    if panel.day_vectors:
        return panel
    values = panel.target.values.copy()
    day = steps_of_a_day(panel)
    converted = []
    for row, column in np.ndindex(values.shape[::2]):
        own = values[row, :, column]
        stretch = _before_a_change(own, day)
        # As with other suspect readings, `dataset.screen=false` takes these as real.
        if not stretch and task.thresholds:
            known = task.scaling.series.get(panel.series[row])
            ceiling = known.centre[column] + DEVIATIONS * known.scale[column] if known else np.inf
            stretch = _too_large(own, day, ceiling)
        if stretch:
            start, stop, factor = stretch
            own[start:stop] *= factor
            whose = f" of {panel.series[row]!r}" if len(panel.series) > 1 else ""
            times = f"from {panel.time(start)} to {panel.time(stop - 1)}"
            converted.append(f"{task.targets[column]!r}{whose} by {factor:g} {times}")
    if not converted:
        return panel
    log.warning(f"Readings that seem to have another unit are multiplied: {listing(converted)}")
    return replace(panel, target=replace(panel.target, values=values))
