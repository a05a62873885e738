"""sweep=auto: jobs for any dataset until a budget is spent, and then their ensemble."""

from collections.abc import Sequence

from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.task import define_task
from tcn_lightning.datasets.loading import load_panel
from tcn_lightning.ensembles.budget import (
    budget_seconds,
    ensemble_device,
    seconds_taken,
    spend,
    variants,
)
from tcn_lightning.errors import UserError
from tcn_lightning.sweeps.dispatch import Dispatcher
from tcn_lightning.sweeps.ensembling import ensemble_of
from tcn_lightning.sweeps.planning import Job, Planner
from tcn_lightning.sweeps.space import Grid, Setting, SweepSettings, points, varied_keys


def plan(space: list[Grid], planner: Planner, settings: SweepSettings) -> list[tuple[Job, float]]:
    """Each job with its cost. What the user has set stays as it is in all of them."""
    budget_seconds(settings.budget, "sweep.budget")
    if varied := varied_keys(space):
        raise UserError(
            f"sweep=auto chooses its own jobs, so {varied[0]} can have only one value. "
            "To add a model, use sweep.include=[NAME]."
        )
    given = next(points(space))
    config = planner.job(given).config
    fixed = {setting.key for setting in given} - {"seed"}
    spec = DatasetSpec.parse(config["dataset"], "dataset.")
    jobs: dict[str, tuple[Job, float]] = {}
    for own, cost in variants(
        define_task(load_panel(spec), spec), config["seed"], settings.include
    ):
        # A model that was asked for takes none of the settings of the others.
        kept = [x for x in given if x.key != "seed" and (cost or x.key.split(".")[0] != "model")]
        added = [Setting(k, v) for k, v in own.items() if k not in fixed or not cost]
        try:
            job = planner.job((*kept, *added))
        except UserError:  # this model lacks a key that the user has set
            if not cost:
                raise
            continue
        jobs.setdefault(job.entry.name, (job, cost))
    return list(jobs.values())


def run_within_budget(
    planned: Sequence[tuple[Job, float]],
    dispatcher: Dispatcher,
    settings: SweepSettings,
    started: float,
    command: str,
) -> list[Job]:
    """Returns the jobs that were launched."""
    dispatcher.require_waiting("auto")
    jobs = [job for job, _ in planned]
    launched = list[Job]()

    def run(wave: list[int]) -> None:
        launched.extend(jobs[at] for at in wave)
        dispatcher.run([jobs[at] for at in wave])

    runs = [dispatcher.folder.run(job.entry) for job in jobs]
    workers = settings.parallel
    if workers == 1 and (workers_for := getattr(dispatcher.launcher, "workers_for", None)):
        workers = workers_for([jobs[0].overrides])
    deadline = started + budget_seconds(settings.budget, "sweep.budget")
    spend(deadline, [cost for _, cost in planned], workers, run, lambda at: seconds_taken(runs[at]))
    device = ensemble_device(jobs[0].config)
    ensemble_of(dispatcher.folder, command, None, None, logs=True, device=device)
    return launched
