"""What was understood of a dataset, in words."""

from itertools import pairwise

import numpy as np

from tcn_lightning.console import printable
from tcn_lightning.data.cadence import Seconds, Values, spell_duration
from tcn_lightning.data.panel import Block, Panel
from tcn_lightning.data.task import Bounds, Task
from tcn_lightning.errors import listing

SHORTEST_DEAD_RUN = 8  # steps
PARTS = ("training", "validation", "test")
Facts = list[tuple[str, str]]


def describe(panel: Panel, task: Task | None = None) -> str:
    facts = _data_facts(panel) + (_task_facts(panel, task) if task else [])
    facts += [("note", note) for note in panel.notes]
    return "\n".join(f"{name:<11}{printable(text)}" for name, text in facts)


def _columns(block: Block) -> str:
    def kind(name: str) -> str:
        empty = np.isnan(block.values[..., block.names.index(name)]).mean()
        details = [f"{len(block.labels[name])} labels"] if name in block.labels else []
        details += [f"{empty:.0%} missing"] if empty >= 0.01 else []
        return f"{name} ({', '.join(details)})" if details else name

    return listing(map(kind, block.names), 40)


def _data_facts(panel: Panel) -> Facts:
    facts = [
        ("time", f"{len(panel):,} steps, {panel.cadence}"),
        ("range", f"{panel.time(0)} to {panel.time(-1)}"),
    ]
    if len(panel.series) > 1:
        facts.append(("series", f"{len(panel.series):,}: {listing(panel.series, 8)}"))
    roles = {role: getattr(panel, role) for role in ("target", "past", "future", "static")}
    if days := panel.day_vectors:
        first, *_, last = roles.pop("target").names
        facts.append(("target", f"{len(days.slots)} values a day: {first} to {last}"))
    facts += [(role, _columns(block)) for role, block in roles.items() if block.names]
    return [*facts, ("gaps", _gaps(panel)), *_constant_series(panel.unfolded())]


def _constant_series(panel: Panel) -> Facts:
    """Flat series never change. Dead ones do not for a long time at their start or their end."""
    flat = []
    dead = []
    long = max(2 * panel.cadence.per_day, SHORTEST_DEAD_RUN)
    for row, column in np.ndindex(len(panel.series), len(panel.target.names)):
        values = panel.target.values[row, :, column]
        if len(steps := np.flatnonzero(~np.isnan(values))) < 2:
            continue
        name = panel.target.names[column]
        if len(panel.series) > 1:
            several = len(panel.target.names) > 1
            name = f"{panel.series[row]} {name}" if several else panel.series[row]
        values = values[steps]
        runs = _runs(values)
        if len(runs) == 1:
            flat.append(f"{name} is always {values[0]:g}")
            continue
        # Nights, weekends and slow sales are constant too, but also in the series' middle.
        longest = max(long, 2 * runs[1:-1].max(initial=0))
        if runs[0] >= longest:
            dead.append(f"{name} is {values[0]:g} up to {panel.time(steps[runs[0] - 1])}")
        if runs[-1] >= longest:
            dead.append(f"{name} is {values[-1]:g} from {panel.time(steps[-runs[-1]])} on")
    return [(kind, listing(found)) for kind, found in (("flat", flat), ("dead", dead)) if found]


def _runs(values: Values) -> Seconds:
    """The lengths of the runs of equal values."""
    return np.diff(np.flatnonzero(np.diff(values, prepend=np.inf, append=np.inf)))


def _gaps(panel: Panel) -> str:
    """Gaps lie between a series' first and last value."""
    steps = np.arange(len(panel), dtype=np.int32)
    inside = (steps >= panel.first_measured[:, None]) & (steps <= panel.last_measured[:, None])
    missing = inside & np.isnan(panel.target.values).any(-1)
    if not missing.any():
        return "none"
    edges = np.diff(np.pad(missing, ((0, 0), (1, 1))).astype(np.int8))
    rows, starts = np.nonzero(edges > 0)
    _, stops = np.nonzero(edges < 0)
    longest = int((stops - starts).argmax())
    series = f" in {panel.series[rows[longest]]}" if len(panel.series) > 1 else ""
    return (
        f"{len(starts):,}, with {missing.sum():,} steps ({missing.sum() / inside.sum():.2%}),"
        f" filled as inputs and never scored; the longest has {stops[longest] - starts[longest]:,} "
        f"from {panel.time(starts[longest])}{series}"
    )


def _task_facts(panel: Panel, task: Task) -> Facts:
    cadence = task.cadence
    spec = task.spec

    def length(steps: int) -> str:
        count = "1 step" if steps == 1 else f"{steps:,} steps"
        if cadence.weekdays or cadence.times_of_day or cadence.counted:
            return count
        return f"{count} ({spell_duration(steps * cadence.seconds, steps * cadence.months)})"

    def chosen(key: str) -> str:
        return f"; chosen, see dataset.{key}" if getattr(spec, key) == "auto" else ""

    facts = [
        ("periods", (", ".join(map(length, task.periods)) or "none") + chosen("periods")),
        ("window", length(task.window) + chosen("window")),
        ("horizon", length(task.horizon) + chosen("horizon")),
    ]
    if spec.issue_at:
        days = f"issued at {spec.issue_at} for whole local days, which the horizon is cut to"
        facts.append(("forecasts", days))
    elif (
        task.gap and not cadence.counted and task.horizon == task.steps("stride") == cadence.per_day
    ):
        facts.append(("note", "for bids on the next local day, see dataset.issue_at=12:00"))
    if task.gap:
        facts.append(("gap", f"{length(task.gap)} between origin and horizon"))
    for name, (start, stop) in zip(PARTS, pairwise((0, *task.split)), strict=True):
        times = f"{panel.time(start)} to {panel.time(stop - 1)}"
        facts.append((name, f"{stop - start:,} steps, {times}"))
    bounded: dict[Bounds, list[str]] = {}
    for target, bounds in zip(task.targets, task.bounds, strict=True):
        bounded.setdefault(bounds, []).append(target)
    for (lowest, highest), targets in bounded.items():
        limits = [
            f"at {w} {x:g}" for w, x in (("least", lowest), ("most", highest)) if x is not None
        ]
        if limits:
            text = f"{listing(targets, 3)} {' and '.join(limits)}{chosen('bounds')}"
            facts.append(("bounds", text))
    if isinstance(spec.bounds, tuple):
        named = zip(("least", "most"), spec.bounds, strict=True)
        facts += [("bounds", f"at {side} {x}") for side, x in named if isinstance(x, str)]
    if task.delay:
        facts.append(("delay", f"the target arrives {length(task.delay)} late"))
    facts += [("excluded", f"{start} to before {end}") for start, end in spec.exclude]
    if spec.holidays:
        facts.append(("holidays", spec.holidays))
    return facts
