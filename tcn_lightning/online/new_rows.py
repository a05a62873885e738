"""Which rows an update learns from: those that are sound, and new to the model."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import Mask, Seconds
from tcn_lightning.data.exclusion import without_excluded
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.task import Task
from tcn_lightning.data.task_data import TaskData

# As multiples of a series' usual size. A spike is real, and a day at this size is another unit.
LARGE_READING = 3
LARGE_DAY = 30
SMALL_READING = 1 / 300


def _without(panel: Panel, faulty: Mask) -> Panel:
    values = np.where(faulty, np.nan, panel.target.values)
    return replace(panel, target=replace(panel.target, values=values))


def _off_scale(task: Task, panel: Panel) -> Mask:
    """(S, T, C). This needs no screening thresholds, and holds however long the fault lasts."""
    off = np.zeros(panel.target.values.shape, bool)
    day = math.ceil(panel.cadence.per_day)
    for row, name in enumerate(panel.series):
        if name not in task.scaling.series or name in task.scaling.flat:
            continue
        own = task.scaling.series[name]
        sizes = np.abs(panel.target.values[row]) / (np.abs(own.centre) + own.scale)
        daily = pd.DataFrame(sizes).rolling(day, min_periods=1, center=True).mean().to_numpy()
        small = (sizes > 0) & (sizes < SMALL_READING) & (np.abs(own.centre) > own.scale)
        off[row] = small | ((sizes > LARGE_READING) & (daily > LARGE_DAY))
    return off


def sound_rows(task: Task, panel: Panel) -> Panel:
    """Without the readings that are faulty, or that may yet turn out so."""
    panel = without_excluded(panel, task.spec)
    panel = _without(panel, _off_scale(task, panel))
    faulty = np.zeros(panel.target.values.shape, bool)
    last = panel.last_measured
    for fault in TaskData.of(panel, task).faults if task.thresholds else ():
        lasts = fault.stop > last[fault.row] or fault.kind in ("zero", "stuck")
        end = fault.stop if lasts else max(fault.believed, fault.mended)
        faulty[fault.row, fault.start : end, fault.column] = True
    return _without(panel, faulty)


def _marks(task: Task, series: tuple[str, ...]) -> Seconds:
    """For each series, the first time that the model has not learnt from."""
    return np.array([task.behind.get(name, task.unseen_from) for name in series])


def unlearnt(task: Task, panel: Panel) -> Mask:
    """(S, T): the readings from each series' own mark on, and all those of a new series."""
    unknown = ~np.isin(panel.series, list(task.scaling.series))
    later = panel.seconds >= _marks(task, panel.series)[:, None]
    return panel.measured & (later | unknown[:, None])


def moved_on(task: Task, panel: Panel, learnt: Mask) -> Task:
    """With its marks after the end of `panel`, of which the `learnt` (S, T) rows have taught it."""
    after = np.append(panel.seconds[1:], panel.cadence.after(int(panel.seconds[-1]), 1))
    unseen_from = max(int(after[-1]), task.unseen_from)
    names = tuple(task.scaling.series)
    marks = dict(zip(names, _marks(task, names).tolist(), strict=True))
    for name, own in zip(panel.series, learnt, strict=True):
        if own.any():
            marks[name] = max(int(after[own][-1]), marks[name])
    behind = {name: mark for name, mark in marks.items() if mark < unseen_from}
    first = task.first_time
    if first is not None:
        first = min(first, int(panel.seconds[0]))
    return task.model_copy(
        update={"unseen_from": unseen_from, "behind": behind, "first_time": first}
    )
