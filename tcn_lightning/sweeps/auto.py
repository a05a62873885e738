"""sweep=auto: jobs for any dataset until a budget is spent, and then their ensemble."""

from collections.abc import Sequence
from dataclasses import replace

from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.task import define_task
from tcn_lightning.datasets.loading import load_panel
from tcn_lightning.ensembles import budget
from tcn_lightning.errors import UserError
from tcn_lightning.sweeps.dispatch import Dispatcher
from tcn_lightning.sweeps.ensembling import ensemble_of
from tcn_lightning.sweeps.planning import Job, Planner
from tcn_lightning.sweeps.space import Grid, Setting, SweepSettings, points, varied_keys


def plan(space: list[Grid], planner: Planner, settings: SweepSettings) -> list[tuple[Job, float]]:
    """Each job with its cost. What the user has set stays as it is in all of them."""
    budget.budget_seconds(settings.budget, "sweep.budget")
    if varied := varied_keys(space):
        raise UserError(
            f"sweep=auto chooses its own jobs, so {varied[0]} can have only one value. "
            "To add a model, use sweep.include=[NAME]."
        )
    given = next(points(space))
    config = planner.job(given).config
    spec = DatasetSpec.parse(config["dataset"], "dataset.")
    task = define_task(load_panel(spec), spec)

    def job_of(own: budget.Settings, included: bool) -> tuple[str, Job]:
        # A model that was asked for takes none of the settings of the others.
        replaced = ("seed", "model") if included else ("seed",)
        kept = [x for x in given if x.key.split(".")[0] not in replaced]
        job = planner.job((*kept, *map(Setting, own, own.values())))
        return job.entry.name, job

    fixed = {setting.key for setting in given}
    return budget.plan_jobs(task, config["seed"], settings.include, fixed, job_of)


def run_within_budget(
    planned: Sequence[tuple[Job, float]],
    dispatcher: Dispatcher,
    settings: SweepSettings,
    started: float,
    command: str,
) -> list[Job]:
    """Returns the jobs that were launched."""
    dispatcher.require_waiting("auto")
    folder = dispatcher.folder
    first = planned[0][0]
    launched = list[Job]()

    def run(wave: list[Job]) -> None:
        # Any of them may become a member, so each gets its final model beside its folds.
        trainings = [one for job in wave for one in (*job.folds, replace(job, folds=()))]
        launched.extend(trainings)
        dispatcher.run(trainings)

    def seconds_of(job: Job) -> float | None:
        return budget.seconds_taken([folder.run(one.entry) for one in (*job.folds, job)])

    workers = settings.parallel
    if workers == 1 and (workers_for := getattr(dispatcher.launcher, "workers_for", None)):
        workers = workers_for([first.overrides])
    deadline = started + budget.budget_seconds(settings.budget, "sweep.budget")
    budget.spend(deadline, planned, workers, run, seconds_of)
    device = budget.ensemble_device(first.config)
    ensemble_of(folder, command, None, None, logs=True, device=device)
    return launched
