"""Totals and peaks over time and over series, from sample paths."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count, groupby, pairwise

import numpy as np

from tcn_lightning.data.cadence import (
    DAY,
    WEEK,
    Seconds,
    month_number,
    parse_duration,
    wall_clock,
)
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.errors import UserError, suggest
from tcn_lightning.inference.request import Request
from tcn_lightning.postprocess.forecasts import QuantileForecast

ALL = "all"
HORIZON = "horizon"
MONDAY = 4 * DAY  # the first since 1970


def groups_of(panel: Panel, total_by: str | None) -> tuple[tuple[str, ...], Seconds]:
    """The names of the totals, and each series' place among them."""
    static = panel.static
    if total_by is None:
        return panel.series, np.arange(len(panel.series))
    if total_by not in static.names:
        if total_by == ALL:
            return (ALL,), np.zeros(len(panel.series), np.int64)
        raise UserError(
            f"total_by={total_by} is no column of the run's dataset.static. "
            + suggest(total_by, [ALL, *static.names])
        )
    codes = static.values[:, 0, static.names.index(total_by)]
    labels = static.labels.get(total_by)
    values, places = np.unique(codes, return_inverse=True)
    names = ("" if np.isnan(x) else labels[int(x)] if labels else f"{x:g}" for x in values)
    return tuple(names), places


def _periods(data: TaskData, total_over: str) -> Seconds:
    """The local period of the step before the panel, of each of its steps, and of the one after."""
    times = data.panel.seconds
    cadence = data.task.cadence
    seconds, months = parse_duration(total_over, "total_over")
    if cadence.counted:
        raise UserError("Times are numbers here, and have no periods. Use total_over=horizon.")
    if (seconds or months * 31 * DAY) < cadence.step_seconds or seconds % cadence.step_seconds:
        raise UserError(
            f"total_over={total_over} is not a whole number of steps of {cadence.step}. Give such "
            "a duration, or total_over=horizon."
        )
    around = times[:1] - cadence.step_seconds, times, cadence.after(int(times[-1]), 1)
    clock = wall_clock(np.concatenate(around), cadence.timezone)
    if data.task.found.ends and not data.task.spec.needs_starts:
        clock -= 1  # a step that ends at midnight belongs to the day before
    if months:
        return month_number(clock) // months
    start = MONDAY if seconds % WEEK == 0 else 0
    return (clock - start) // seconds


def _by_origin(batches: Iterable[QuantileForecast]) -> Iterator[QuantileForecast]:
    for batch in batches:
        edges = np.flatnonzero(np.diff(batch.origins, prepend=-1, append=-1))
        yield from (batch.take(slice(*pair)) for pair in pairwise(edges))


class Totals:
    """Series are added up step by step, and then the statistic is taken over each period."""

    def __init__(self, data: TaskData, asked: Request, steps: int) -> None:
        """Only the first `steps` of each forecast count."""
        if data.task.day_vectors:
            raise UserError("A run with dataset.day_vectors=true has no totals. Train without it.")
        self.asked = asked
        self.steps = steps
        self.names, self.group = groups_of(data.panel, asked.total_by)
        over = asked.total_over
        self.periods = None if over in (None, HORIZON) else _periods(data, str(over))

    def spans(self, steps: Seconds) -> list[slice]:
        """Of the periods that lie wholly within these consecutive steps."""
        if self.periods is None:
            whole = self.asked.total_over == HORIZON
            return [slice(0, len(steps))] if whole else [slice(x, x + 1) for x in range(len(steps))]
        edges = np.flatnonzero(np.diff(self.periods[steps[0] : steps[-1] + 3])).tolist()
        return [slice(*pair) for pair in pairwise(edges)]

    def of(
        self, batches: Iterable[QuantileForecast], levels: Sequence[float], scored: bool
    ) -> Iterator[QuantileForecast]:
        """`batches` hold paths, and come in the order of their origins.

        If they are to be `scored`, a series counts only in the periods that it has measured.
        """
        apart = count()  # without `total_by`, no part waits for the others of its origin
        shared = bool(self.asked.total_by)
        for _, of_origin in groupby(
            _by_origin(batches), lambda x: x.origins[0] if shared else next(apart)
        ):
            parts = iter(of_origin)
            first = next(parts)
            start = int(first.wanted[0].argmax())
            wanted = first.steps[0, first.wanted[0]][: self.steps]
            if spans := [slice(start + x.start, start + x.stop) for x in self.spans(wanted)]:
                yield self._totalled(first, parts, spans, levels, scored)

    def _totalled(
        self,
        first: QuantileForecast,
        others: Iterable[QuantileForecast],
        spans: list[slice],
        levels: Sequence[float],
        scored: bool,
    ) -> QuantileForecast:
        asked = self.asked
        sums = dict[int, Array]()
        counts = dict[int, Array]()
        across = np.fmax if asked.statistic == "max" and not asked.total_over else np.add
        for part in chain([first], others):
            assert part.paths is not None
            values = np.concatenate([part.paths, part.mean[..., None], part.actual[..., None]], -1)
            counted = np.ones(part.actual.shape, bool)
            for span in spans if scored and asked.total_by else ():
                counted[:, span] = ~np.isnan(part.actual[:, span]).any(1, keepdims=True)
            values[~counted] = 0 if across is np.add else np.nan
            groups = self.group[part.rows]
            for group in dict.fromkeys(groups.tolist()):
                own = across.reduce(values[groups == group])
                sums[group] = across(sums[group], own) if group in sums else own
                counts[group] = counts.get(group, 0) + counted[groups == group].sum(0)
        total = np.stack(list(sums.values()))
        members = np.stack(list(counts.values()))[..., None]
        total = np.where(members, total, np.nan)
        if asked.statistic == "mean" and not asked.total_over:
            total /= members.clip(min=1)
        total = np.stack([getattr(total[:, span], asked.statistic)(1) for span in spans], 1)
        paths = total[..., :-2]
        mean = total[..., -2]
        actual = total[..., -1]
        if asked.statistic == "max":
            mean = paths.mean(-1)
        else:  # the means add up exactly, so the paths are centred on their sum
            moved = paths + (mean - paths.mean(-1))[..., None]
            paths = np.where(paths.min(-1, keepdims=True) < 0, moved, moved.clip(min=0))
        quantiles = np.moveaxis(np.quantile(paths, levels, -1, method="hazen"), 0, -1)
        pit = np.sign(actual[..., None] - paths).mean(-1) / 2 + 0.5
        steps = np.tile(first.steps[0, [span.start for span in spans]], (len(sums), 1))
        return QuantileForecast(
            np.array(list(sums)),
            np.full(len(sums), first.origins[0]),
            steps,
            quantiles,
            actual,
            ~np.isnan(mean).all(-1),
            quantiles[..., 1],
            mean,
            pit,
            paths,
            self.names,
        )
