"""Forecasting from a history whose suspect readings are replaced. data/screening.py finds them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tcn_lightning.console import log
from tcn_lightning.data.scaled_panel import Array, ScaledPanel
from tcn_lightning.data.screening import RECENT_CYCLES, Fault
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.postprocess.forecasts import ScaledForecast

Run = Callable[[TaskData, Stretches], Iterator[ScaledForecast]]
WIDEST = 6  # in scaled units: how far a band reaches towards a reading that is too high
SHOWN = 10
VIEW_VALUES = 2_000_000  # of the series that are copied at a time


def run_screened(run: Run, data: TaskData, stretches: Stretches) -> Iterator[ScaledForecast]:
    """As `run` would forecast if each origin had screened its own history.

    Origins share one mended panel. Only those within a fault may need another view of it.
    """
    if not data.faults:
        yield from run(data, stretches)
        return
    raw = data.scaled
    task = data.task
    target = raw.target.copy()
    observed = raw.observed.copy()
    doubted = raw.target.copy()
    doubt = np.zeros(target.shape, np.float32)
    since = np.zeros(target.shape, np.int32)  # see `_viewed`
    for row, column, _, start, noticed, believed, stop, mended, expected in data.faults:
        doubted[row, start:stop, column] = expected
        if mended > start:
            target[row, start:mended, column] = expected
            observed[row, start:mended, column] = False
            since[row, start:noticed, column] = since[row, believed:stop, column] = start
        else:
            since[row, noticed:believed, column] = -start
        off = raw.target[row, noticed:believed, column] - doubted[row, noticed:believed, column]
        lowest = min(raw.zero[row, column], 0) - WIDEST
        doubt[row, noticed:believed, column] = off.clip(lowest, WIDEST)
    screened = replace(data, scaled=replace(raw, target=target, observed=observed))
    for batch in run(screened, stretches):
        rows = batch.rows
        origins = batch.origins.clip(max=len(data.panel) - 1)
        names = [
            x for x in ("point", "below", "above", "multipliers") if getattr(batch, x) is not None
        ]
        parts = {name: getattr(batch, name).copy() for name in names}
        differing = np.flatnonzero(since[rows, origins].any(1) & batch.valid)
        views, view = np.unique(
            np.c_[rows, since[rows, origins]][differing], axis=0, return_inverse=True
        )
        size = max(VIEW_VALUES // target[0].size, 1)
        for at in range(0, len(views), size):
            own = (view >= at) & (view < at + size)
            asked = Stretches(view[own] - at, origins[differing[own]], 1, stretches.end)
            again = list(run(_viewed(screened, raw, doubted, views[at : at + size]), asked))
            for name, part in parts.items():
                part[differing[own]] = np.concatenate([getattr(one, name) for one in again])
        # Until a fault can be told from a change, the band covers both.
        batch = batch._replace(**parts)
        off = doubt[rows, origins][:, None]
        steps = origins[:, None] + np.arange(task.gap, task.lead) + 1
        ahead = rows[:, None], steps.clip(max=len(data.panel) - 1)
        counted = batch.counted | (np.abs(data.panel.target.values[ahead]) > 0)
        below = batch.below - off.clip(max=0)
        above = batch.above + off.clip(min=0)
        yield batch._replace(below=below, above=above, actual=raw.target[ahead], counted=counted)


def _viewed(screened: TaskData, raw: ScaledPanel[Array], doubted: Array, views: Array) -> TaskData:
    """A series for each view: its row, and by target the step from which readings are as given.

    From a negative step on they are `doubted` instead.
    """
    rows = views[:, 0]
    since = views[:, None, 1:]
    later = np.arange(len(screened.panel))[:, None] >= np.abs(since)
    cases = [later & (since > 0), later & (since < 0)]
    arrays: dict[str, Any] = {
        name: values[rows]
        for name, values in vars(screened.scaled).items()
        if isinstance(values, np.ndarray) and name not in ("holidays", "clock")
    }
    arrays["target"] = np.select(cases, [raw.target[rows], doubted[rows]], arrays["target"])
    arrays["observed"] = np.select(cases, [raw.observed[rows], False], arrays["observed"])
    return replace(screened, scaled=replace(screened.scaled, **arrays))


def warn_of_faults(data: TaskData, first: int | Array) -> None:
    """Those that bear on the origins from `first` on, which may differ by series."""
    panel = data.panel
    task = data.task
    firsts = np.broadcast_to(first, len(panel.series))
    recent = firsts - RECENT_CYCLES * next(iter(task.periods), 1)

    def named(fault: Fault) -> str:
        series = f" of {panel.series[fault.row]!r}" if len(panel.series) > 1 else ""
        stop = min(fault.stop, int(panel.last_measured[fault.row]) + 1)
        times = dict.fromkeys(str(panel.time(step)) for step in (fault.start, stop - 1))
        lasts = max(fault.believed, fault.mended) < stop
        real = ", which lasts and is now followed" if lasts else ""
        return f"{task.targets[fault.column]!r}{series} {fault.kind} at {' to '.join(times)}{real}"

    def matters(fault: Fault) -> bool:
        if fault.mended > fault.start:
            return fault.stop > recent[fault.row]
        return fault.stop > firsts[fault.row]

    faults = sorted(filter(matters, data.faults), key=lambda x: -x.start)
    if faults:
        more = f"; and {len(faults) - SHOWN:,} more" if len(faults) > SHOWN else ""
        log.warning(
            f"Suspect readings: {'; '.join(map(named, faults[:SHOWN]))}{more}. Forecasts go by "
            "earlier cycles unless such a change lasts. dataset.screen=false takes them as real."
        )
