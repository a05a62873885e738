"""Successive halving: all jobs train briefly, and only the best go on from where they paused."""

import math
from collections import defaultdict
from collections.abc import Sequence

from tcn_lightning.console import log
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.sweeps.dispatch import Dispatcher, with_override
from tcn_lightning.sweeps.planning import Job
from tcn_lightning.sweeps.results import read_history, task_name
from tcn_lightning.sweeps.space import SweepSettings


def halve(jobs: Sequence[Job], dispatcher: Dispatcher, settings: SweepSettings) -> None:
    """Rounds are ranked from the histories alone, so a repeated command makes the same choices."""
    dispatcher.require_waiting("halving")
    folder = dispatcher.folder
    folder.record(job.entry for job in jobs)
    contests: dict[str, list[Job]] = defaultdict(list)  # errors on different data do not compare
    for job in jobs:
        contests[task_name(job.entry.settings)].append(job)
    longest = max(job.config["trainer"]["max_epochs"] for job in jobs)
    epochs = settings.min_epochs
    while epochs < longest and any(len(rivals) > 1 for rivals in contests.values()):
        alive = [job for rivals in contests.values() for job in rivals]
        log.info(f"\nHalving: {len(alive):,} jobs train to epoch {epochs}")
        behind = [job for job in alive if len(read_history(folder.run(job.entry))) < epochs]
        dispatcher.run([with_override(job, f"pause_at={epochs}") for job in behind])
        for task, rivals in contests.items():
            errors = {job.entry.name: _error(folder.run(job.entry), epochs) for job in rivals}
            ranked = [job for job in rivals if errors[job.entry.name] < math.inf]
            ranked.sort(key=lambda job: errors[job.entry.name])
            kept = math.ceil(len(rivals) / settings.factor)
            contests[task] = ranked[:kept]
            folder.record(
                job.entry.model_copy(update={"eliminated": True}) for job in ranked[kept:]
            )
        epochs *= settings.factor
    finalists = [job for rivals in contests.values() for job in rivals]
    log.info(f"\nHalving: {len(finalists):,} jobs train to the end")
    dispatcher.run(finalists)


def _error(run: RunFolder, epochs: int) -> float:
    """The best validation WAPE of the first epochs."""
    history = read_history(run)[:epochs]
    if len(history) == epochs or (run.finished and len(history)):
        return float(history["val/wape"].min())
    return float(run.metrics()["val/wape"] or math.inf) if run.finished else math.inf
