"""A sweep for any dataset: unlike models, in the order in which they pay, until time is up."""

import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from tcn_lightning.config.run import Config
from tcn_lightning.console import log
from tcn_lightning.data.cadence import parse_duration
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError
from tcn_lightning.runs.folder import RunFolder

Job = TypeVar("Job")  # as the caller runs it
Settings = dict[str, Any]
LONGER = {"trainer.max_epochs": 16, "min_gain": None}
ROUNDS = 4  # of the whole list, each with other seeds
FOR_ENSEMBLE = 0.15  # of the budget
PREPARING_SECONDS = 0.5
FIRST_WAVE = 0.6  # of what is left: costs are only estimates, so a second wave fills the rest


def _variants(task: Task) -> list[tuple[Settings, float]]:
    """Each with its cost, in trainings of the default. Windows and dilations follow the periods."""
    room = task.split.val // 5
    long = min(max(2 * task.window, *[x for x in task.periods if x <= 4 * task.window], 0), room)
    cycle = next((x for x in task.periods if 4 < x <= task.window), max(task.window // 2, 4))
    longer_window = {"dataset.window": max(long, task.window)}
    return [
        ({"model": "tcn"}, 1),
        ({"model": "tcn", "model.effects": 0}, 1),
        ({"model": "tcan"}, 1.8),
        ({"model": "mlp"}, 3),
        ({"model": "tcn", "model.filters": 48} | LONGER, 2.7),
        ({"model": "tcn"} | longer_window, 0.9),
        ({"model": "gru"}, 3.5),
        ({"model": "tcn", "model.kernel_size": 2, "model.blocks": 2}, 1.2),
        ({"model": "tcnn", "model.kernel_size": 2}, 1),
        ({"model": "tcn", "model.dilations": [1, cycle // 4], "model.filters": 64}, 1),
        ({"model": "tcn", "model.kernel_size": 5} | longer_window | LONGER, 2.7),
    ]


def plan_jobs(
    task: Task,
    seed: int,
    include: Sequence[object],
    fixed: Collection[str],
    job_of: Callable[[Settings, bool], tuple[str, Job]],
) -> list[tuple[Job, float]]:
    """Each job with its cost. No variant changes the keys that the user has `fixed`.

    `job_of` gives the name and the job of some settings, and is told if their model was included.
    """
    planned: dict[str, tuple[Job, float]] = {}
    for at, (variant, cost) in enumerate(_variants(task) * ROUNDS):
        settings = {key: value for key, value in variant.items() if key not in fixed}
        with suppress(UserError):  # this model lacks a key that the user has set
            name, job = job_of(settings | {"seed": (seed + at) % 2**32}, False)
            planned.setdefault(name, (job, cost))
        if at == 0:
            for model in include:
                name, job = job_of({"model": model, "seed": seed}, True)
                planned.setdefault(name, (job, 0))  # they run whatever they cost
    return list(planned.values())


def budget_seconds(budget: str, key: str) -> int:
    seconds, _ = parse_duration(budget, key)
    if not seconds:
        raise UserError(f"{key}={budget} is no time to train in. Give one such as 10min.")
    return seconds


def ensemble_device(config: Config) -> str:
    """For the ensemble of such jobs. It may be built on a login node, where their GPUs are not."""
    return "cpu" if config["trainer"]["accelerator"] == "cpu" else "auto"


def seconds_taken(runs: Sequence[RunFolder]) -> float | None:
    """Of a job's runs, once they are finished."""
    return sum(map(_seconds, runs)) if all(run.finished for run in runs) else None


def _seconds(run: RunFolder) -> float:
    """With its backtest. A run that was resumed may have lain idle for long."""
    begun, ended = ((run.path / name).stat().st_mtime for name in ("config.yaml", "metrics.json"))
    fitting = run.metrics()["fit_seconds"]
    return min(max(ended - begun, fitting), 5 * fitting + 30) + PREPARING_SECONDS


def spend(
    deadline: float,
    planned: Sequence[tuple[Job, float]],
    workers: int,
    run: Callable[[list[Job]], None],
    seconds_of: Callable[[Job], float | None],
) -> None:
    """Run waves of jobs while they fit before the `deadline` of `time.monotonic`.

    `seconds_of` is what a job took, if it has finished in this launch or an earlier one.
    """
    deadline -= FOR_ENSEMBLE * (deadline - time.monotonic())
    jobs, costs = zip(*planned, strict=True)
    left = [at for at, job in enumerate(jobs) if seconds_of(job) is None]
    finished = sum(costs) - sum(costs[at] for at in left)
    wave = [at for at in left if not costs[at] or (not finished and at < max(workers, 2))]
    share = FIRST_WAVE
    while True:
        if wave:
            run([jobs[at] for at in wave])
            left = [at for at in left if at not in wave]
        timed = [(seconds, cost) for job, cost in planned if cost and (seconds := seconds_of(job))]
        if not timed:
            return
        pace = sum(seconds for seconds, _ in timed) / sum(cost for _, cost in timed)
        room = (deadline - time.monotonic()) / pace
        wave = _fitting(left, costs, workers, share * room) or _fitting(left, costs, workers, room)
        if not wave:
            advice = " A larger budget on this folder goes on." if left else ""
            log.info(f"\n{len(jobs) - len(left)} of {len(jobs)} jobs are done.{advice}")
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
