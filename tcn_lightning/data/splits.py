"""The training, validation and test parts: one split by time, and others for series outside it."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tcn_lightning.data.cadence import Cadence, Mask, Seconds
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.spec import DatasetSpec, is_time
from tcn_lightning.errors import UserError

FEWEST_TRAINING_ORIGINS = 8
USUAL_SHARE = 0.15
NEARLY_EMPTY = 0.05  # share of a part's steps that have a value


class Split(NamedTuple):
    """Steps at which the validation and test parts start, and at which the data ends."""

    val: int
    test: int
    end: int


def positive_steps(cadence: Cadence, duration: int | str, key: str) -> int:
    steps = cadence.steps(duration, f"dataset.{key}")
    if steps < 1:
        raise UserError(f"dataset.{key}={duration} is less than one step of {cadence.step}.")
    return steps


def common_split(panel: Panel, spec: DatasetSpec, shortest: int) -> Split:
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


def across_pauses(panel: Panel, spec: DatasetSpec, split: Split, shortest: int) -> Split:
    """If a part falls between the series of a fleet, only steps with a value are counted."""
    live = np.asarray(panel.measured.any(0))
    if min(part.mean() for part in np.split(live, split[:2])) >= NEARLY_EMPTY:
        return split
    steps = np.flatnonzero(live)
    val, test, _ = common_split(panel.at(live), spec, min(shortest, len(steps) // 3))
    return Split(int(steps[val]), int(steps[test]), split.end)


def _part_start(panel: Panel, size: float | str, key: str, end: int, shortest: int) -> int:
    """`size` is a share of the steps before `end`, a length, or the part's first time."""
    if isinstance(size, float):
        start = end - max(round(size * end), shortest, 1)
    elif is_time(size):
        first = panel.cadence.instant(str(size), f"dataset.{key}")
        start = int(np.searchsorted(panel.seconds, first))
    else:
        start = end - positive_steps(panel.cadence, size, key)
    if not 0 < start < end:
        raise UserError(
            f"Too little data for dataset.{key}={size}: there are {end:,} steps to divide, from "
            f"{panel.time(0)} to {panel.time(end - 1)}. Give more data or another dataset.{key}."
        )
    return start


def own_splits(
    panel: Panel, spec: DatasetSpec, common: Split, window: int, lead: int
) -> dict[str, Split]:
    """For the series that the `common` split would leave untrained or unscored.

    Neighbours share their weather, so a series gets one only if no series is then scored at a
    time at which another is learnt. It keeps the common test part if it can, and always where that
    was given as a time.
    """
    splits = _wanted_splits(panel, spec, common, window, lead)
    while splits:
        own = np.array([name in splits for name in panel.series])
        bounds = np.array([splits.get(name, common) for name in panel.series]).T[..., None]
        steps = np.arange(len(panel))
        clashing = np.zeros(len(own), bool)
        # The weights are validated after the training part, and tested after both parts.
        for start, stop in pairwise(bounds):
            learnt = panel.measured & (steps < start)
            scored = panel.measured & (steps >= start) & (steps < stop)
            clashing |= (learnt & scored[~own].any(0)).any(1) | (scored & learnt.any(0)).any(1)
        if not (clashing & own).any():
            break
        splits = {x: splits[x] for x in np.array(panel.series, object)[own & ~clashing]}
    return splits


def _wanted_splits(
    panel: Panel, spec: DatasetSpec, common: Split, window: int, lead: int
) -> dict[str, Split]:
    def length(key: str, steps: int) -> int:
        size = USUAL_SHARE if is_time(getattr(spec, key)) else getattr(spec, key)
        if isinstance(size, float):
            return max(round(size * steps), lead)
        return max(positive_steps(panel.cadence, size, key), lead)

    least = window + lead + FEWEST_TRAINING_ORIGINS
    splits = {}
    spans = zip(panel.first_measured.tolist(), (panel.last_measured + 1).tolist(), strict=True)
    for name, (first, end) in zip(panel.series, spans, strict=True):
        tested = end >= common.test + lead
        if tested and first + least <= common.val:
            continue
        tests = [(common.test, common.end)] if tested else []
        if not is_time(spec.test):
            tests.append((end - length("test", end - first), end))
        for test, stop in tests:
            if (val := test - length("val", test - first)) - first >= least:
                splits[name] = Split(val, test, stop)
                break
    return splits


def before(panel: Panel, ends: Seconds) -> Panel:
    """Each series up to its own end."""
    panel = panel.between(0, int(ends.max()))
    if ends.min() == len(panel):
        return panel
    later = np.arange(len(panel)) >= ends[:, None]
    return blanked(panel, later, ("target", "past", "future"))


def blanked(panel: Panel, where: Mask, roles: tuple[str, ...] = ("target",)) -> Panel:
    """Without the values at `where`, (series, time) or (time,)."""
    blocks = {role: getattr(panel, role) for role in roles}
    for role, block in blocks.items():
        blocks[role] = replace(block, values=np.where(where[..., None], np.nan, block.values))
    return replace(panel, **blocks)


def check_parts(
    panel: Panel, split: Split, window: int, lead: int, isolate_test: bool, may_be_empty: bool
) -> None:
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
        if measured.mean() < NEARLY_EMPTY and not may_be_empty:
            raise UserError(
                f"The {name} part, {panel.time(start)} to {panel.time(stop - 1)}, has values at "
                f"only {measured.sum():,} of {stop - start:,} steps. Cut off stray times with "
                "dataset.start or dataset.end, or move the part with dataset.val and dataset.test."
            )
