"""Successive halving: all jobs train briefly, and only the best go on from where they paused."""

import math
from collections import defaultdict
from collections.abc import Sequence

from tcn_lightning.console import log
from tcn_lightning.errors import UserError
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.sweeps.dispatch import Dispatcher, with_override
from tcn_lightning.sweeps.planning import Job, trials_of
from tcn_lightning.sweeps.results import read_history, task_name
from tcn_lightning.sweeps.space import SweepSettings


def halve(jobs: Sequence[Job], dispatcher: Dispatcher, settings: SweepSettings) -> None:
    """Rounds are ranked from the folders alone, so a repeated command makes the same choices.

    They grow by epochs, or with folds by those: the latest one, the latest three, and so on.
    """
    dispatcher.require_waiting("halving")
    folder = dispatcher.folder
    if len({len(job.folds) for job in jobs}) > 1:
        raise UserError("sweep.search=halving needs one value of folds.")
    folder.record(trial.entry for trial in trials_of(jobs))
    contests: dict[str, list[Job]] = defaultdict(list)  # errors on different data do not compare
    for job in jobs:
        contests[task_name(job.entry.settings)].append(job)
    folds = len(jobs[0].folds)
    longest = folds or max(job.config["trainer"]["max_epochs"] for job in jobs)
    size = 1 if folds else settings.min_epochs
    play = _on_folds if folds else _to_epoch
    while size < longest and any(len(rivals) > 1 for rivals in contests.values()):
        errors = play([job for rivals in contests.values() for job in rivals], dispatcher, size)
        for task, rivals in contests.items():
            ranked = [job for job in rivals if errors[job.entry.name] < math.inf]
            ranked.sort(key=lambda job: errors[job.entry.name])
            kept = math.ceil(len(rivals) / settings.factor)
            contests[task] = ranked[:kept]
            folder.record(
                x.entry.model_copy(update={"eliminated": True}) for x in trials_of(ranked[kept:])
            )
        size *= settings.factor
    finalists = [job for rivals in contests.values() for job in rivals]
    log.info(f"\nHalving: {len(finalists):,} jobs train to the end")
    dispatcher.run(trials_of(finalists))


def _on_folds(jobs: Sequence[Job], dispatcher: Dispatcher, count: int) -> dict[str, float]:
    log.info(f"\nHalving: {len(jobs):,} settings train on {count} of their folds")
    dispatcher.run([fold for job in jobs for fold in job.folds[-count:]])
    pooled = dispatcher.folder.folds
    return {job.entry.name: pooled(x.entry for x in job.folds[-count:]).error for job in jobs}


def _to_epoch(jobs: Sequence[Job], dispatcher: Dispatcher, epochs: int) -> dict[str, float]:
    log.info(f"\nHalving: {len(jobs):,} jobs train to epoch {epochs}")
    folder = dispatcher.folder
    behind = [job for job in jobs if len(read_history(folder.run(job.entry))) < epochs]
    dispatcher.run([with_override(job, f"pause_at={epochs}") for job in behind])
    return {job.entry.name: _error(folder.run(job.entry), epochs) for job in jobs}


def _error(run: RunFolder, epochs: int) -> float:
    """The best validation WAPE of the first epochs."""
    history = read_history(run)[:epochs]
    if len(history) == epochs or (run.finished and len(history)):
        return float(history["val/wape"].min())
    return float(run.metrics()["val/wape"] or math.inf) if run.finished else math.inf
