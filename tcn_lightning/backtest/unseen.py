"""Keeping a backtest off the times that its model has learnt through other series or runs."""

import numpy as np

from tcn_lightning.data.cadence import Mask
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.task import Origins, Task


def _inherited(task: Task, panel: Panel) -> Mask:
    learnt = np.zeros(len(panel), bool)
    for first, end in task.inherited:
        learnt |= (panel.seconds < end) & (first is None or panel.seconds >= first)
    return learnt


def _after(learnt: Mask, first: int, end: int) -> int:
    """The earliest origin from `first` on whose forecasts meet no `learnt` step before `end`."""
    return first + int(np.flatnonzero(np.r_[True, learnt[first + 1 : end]])[-1])


def past_inherited(task: Task, panel: Panel, origins: Origins) -> Origins:
    """Without those whose forecasts meet what the runs of `init_from` had learnt."""
    return origins._replace(first=_after(_inherited(task, panel), origins.first, origins.end))


def unseen_test_origins(task: Task, panel: Panel) -> Origins:
    """Of the run's own panel. Up to format 3, one series' own split could overlap another's."""
    origins = past_inherited(task, panel, task.origins("test"))
    if not task.own_splits:
        return origins
    before_test = np.arange(len(panel)) < task.starts_of("test", panel)[:, None]
    learnt = _inherited(task, panel) | (panel.measured & before_test).any(0)
    limits = {name: (first, end) for name, first, end in origins.own}
    own = []
    for name, measured in zip(panel.series, panel.measured, strict=True):
        first, end = limits.get(name, origins[:2])
        first = _after(learnt & measured, first, end)
        if (first, end) != origins[:2]:
            own.append((name, first, end))
    return origins._replace(own=tuple(own))
