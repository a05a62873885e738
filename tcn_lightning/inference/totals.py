"""Totals and peaks over time and over series, from sample paths."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count, groupby, pairwise

import numpy as np

from tcn_lightning.console import log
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
from tcn_lightning.data.task import Task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.errors import UserError, listing, suggest
from tcn_lightning.inference.request import ForecastRequest, Request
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
    if (np.abs(codes) > 2**53).any():
        raise UserError(
            f"{total_by!r} has numbers too long to tell apart. Set dataset.categorical={total_by}."
        )
    _, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
    names = panel.groups[total_by]
    return tuple(names[panel.series[row]] for row in firsts), places


def check_members(given: Panel, kept: Panel, task: Task, asked: ForecastRequest) -> dict[str, str]:
    """Refuse a total that lacks a series of the `given` data or of training.

    With `allow_missing`, such totals get other names instead, which this returns.
    """
    if not asked.total_by:
        return {}
    groups = given.groups.get(asked.total_by) or dict.fromkeys(given.series, ALL)
    trained = task.scaling.series.keys()
    members = groups
    if trained & groups.keys() and not asked.dataset.get("only"):  # or else it is another fleet
        # An old run does not know its series' groups, so an absent one may belong to any.
        members = dict.fromkeys(trained, ALL) | task.scaling.groups.get(asked.total_by, {})
        members = {name: members[name] for name in trained} | groups
    wanted = {*groups.values(), ALL}
    present = set(kept.series)
    lacking = {name: x for name, x in members.items() if x in wanted and name not in present}
    if not lacking:
        return {}
    causes = (f"{x!r} ({'no forecast' if x in groups else 'not in the data'})" for x in lacking)
    problem = f"The totals would lack {listing(causes)}."
    if not asked.allow_missing:
        raise UserError(
            problem,
            "Give their latest rows, choose the members with dataset.only, or go without them by "
            "allow_missing=true.",
        )
    log.warning(problem)
    found = Counter(groups[name] for name in present)
    short = {*lacking.values(), *(found if ALL in lacking.values() else ())}
    return {name: f"{name} (only {found[name]:,})" for name in short}


def _check_addable(panel: Panel) -> None:
    targets = panel.target.names
    if len(panel.series) == 1 and len(targets) > 1:
        raise UserError(
            f"total_by adds up series, but {listing(map(repr, targets))} are targets of one "
            "series. Make a series of each with dataset.wide=true, in training too."
        )
    for name in targets:
        units = {x for key, x in panel.found.units.items() if key.startswith(f"{name} of ")}
        if len(set(map(str.casefold, units))) > 1:
            raise UserError(
                f"The files have {name} in {listing(sorted(units))}, which total_by cannot add "
                "up. Give them one unit."
            )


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
        if asked.total_by:
            _check_addable(data.panel)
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
            counted = ~np.isnan(part.mean)  # a time of day that is never measured adds nothing
            gaps = counted & np.isnan(part.actual)
            for span in spans if scored and asked.total_by else ():
                counted[:, span] &= ~gaps[:, span].any(1, keepdims=True)
            values[~counted] = 0 if across is np.add else np.nan
            groups = self.group[part.rows]
            for group in dict.fromkeys(groups.tolist()):
                own = across.reduce(values[groups == group])
                sums[group] = across(sums[group], own) if group in sums else own
                counts[group] = counts.get(group, 0) + counted[groups == group].sum(0)
        total = np.stack(list(sums.values()))
        members = np.stack(list(counts.values()))[..., None]
        if asked.statistic == "mean" and not asked.total_over:
            total /= members.clip(min=1)
        masked = np.ma.array(total, mask=np.broadcast_to(members == 0, total.shape))
        total = np.stack(
            [getattr(masked[:, x], asked.statistic)(1).filled(np.nan) for x in spans], 1
        )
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
