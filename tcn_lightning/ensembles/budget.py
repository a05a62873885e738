"""A sweep for any dataset: unlike models, in the order in which they pay, until time is up."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from tcn_lightning.config.run import Config
from tcn_lightning.console import log
from tcn_lightning.data.cadence import parse_duration
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError
from tcn_lightning.runs.folder import RunFolder

LONGER = {"trainer.max_epochs": 16, "min_gain": None}
ROUNDS = 4  # of the whole list, each with other seeds
FOR_ENSEMBLE = 0.15  # of the budget
PREPARING_SECONDS = 0.5
FIRST_WAVE = 0.6  # of what is left: costs are only estimates, so a second wave fills the rest


class Variant(NamedTuple):
    settings: dict[str, Any]
    cost: float  # in trainings of the default


def variants(task: Task, seed: int, include: Sequence[str] = ()) -> Iterator[Variant]:
    """The default first. Windows and dilations follow the data's periods."""
    room = task.split.val // 5
    long = min(max(2 * task.window, *[x for x in task.periods if x <= 4 * task.window], 0), room)
    cycle = next((x for x in task.periods if 4 < x <= task.window), max(task.window // 2, 4))
    longer_window = {"dataset.window": max(long, task.window)}
    listed = [
        Variant({"model": "tcn"}, 1),
        Variant({"model": "tcn", "model.relative": False}, 1),
        Variant({"model": "tcan"}, 1.8),
        Variant({"model": "mlp"}, 3),
        Variant({"model": "tcn", "model.filters": 48, "model.decoder_width": 48} | LONGER, 2.7),
        Variant({"model": "tcn", "model.in_context": False} | longer_window, 0.9),
        Variant({"model": "gru"}, 3.5),
        Variant({"model": "tcn", "model.kernel_size": 2, "model.blocks": 2}, 1.2),
        Variant({"model": "tcnn", "model.kernel_size": 2}, 1),
        Variant({"model": "tcn", "model.dilations": [1, cycle // 4], "model.filters": 64}, 1),
        Variant({"model": "tcn", "model.kernel_size": 5} | longer_window | LONGER, 2.7),
    ]
    for at, (settings, cost) in enumerate(listed * ROUNDS):
        yield Variant(settings | {"seed": (seed + at) % 2**32}, cost)
        if at == 0:  # they were asked for, so they run whatever they cost
            yield from (Variant({"model": name, "seed": seed}, 0) for name in include)


def budget_seconds(budget: str, key: str) -> int:
    seconds, _ = parse_duration(budget, key)
    if not seconds:
        raise UserError(f"{key}={budget} is no time to train in. Give one such as 10min.")
    return seconds


def ensemble_device(config: Config) -> str:
    """For the ensemble of such jobs. It may be built on a login node, where their GPUs are not."""
    return "cpu" if config["trainer"]["accelerator"] == "cpu" else "auto"


def seconds_taken(run: RunFolder) -> float | None:
    """Of a finished run, with its backtest. One that was resumed may have lain idle for long."""
    if not run.finished:
        return None
    begun, ended = ((run.path / name).stat().st_mtime for name in ("config.yaml", "metrics.json"))
    fitting = run.metrics()["fit_seconds"]
    return min(max(ended - begun, fitting), 5 * fitting + 30) + PREPARING_SECONDS


def spend(
    deadline: float,
    costs: Sequence[float],
    workers: int,
    run: Callable[[list[int]], None],
    seconds_of: Callable[[int], float | None],
) -> None:
    """Run jobs, by their places, while they fit before the `deadline` of `time.monotonic`.

    `seconds_of` is what a job took, if it has finished in this launch or an earlier one.
    """
    deadline -= FOR_ENSEMBLE * (deadline - time.monotonic())
    left = [at for at in range(len(costs)) if seconds_of(at) is None]
    finished = sum(costs) - sum(costs[at] for at in left)
    wave = [at for at in left if not costs[at] or (not finished and at < max(workers, 2))]
    share = FIRST_WAVE
    while True:
        if wave:
            run(wave)
            left = [at for at in left if at not in wave]
        timed = [
            (seconds, cost) for at, cost in enumerate(costs) if cost and (seconds := seconds_of(at))
        ]
        if not timed:
            return
        pace = sum(seconds for seconds, _ in timed) / sum(cost for _, cost in timed)
        remaining = deadline - time.monotonic()
        wave = _fitting(left, costs, workers, share * remaining / pace) or _fitting(
            left, costs, workers, remaining / pace
        )
        if not wave:
            log.info(
                f"\n{len(costs) - len(left)} of {len(costs)} jobs are done. "
                + "A larger budget on this folder goes on." * bool(left)
            )
            return
        share = 1


def _fitting(left: Sequence[int], costs: Sequence[float], workers: int, room: float) -> list[int]:
    """The first jobs that these workers can do, each within `room`."""
    loads = [0.0] * workers
    wave = []
    for at in left:
        if min(loads) + costs[at] <= room:
            loads[loads.index(min(loads))] += costs[at]
            wave.append(at)
    return wave
