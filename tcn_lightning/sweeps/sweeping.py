"""A whole sweep: plan it, run what is left of it, and report."""

import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hydra.core.plugins import Plugins
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

from tcn_lightning.config.overrides import command_line, config_dirs, plain
from tcn_lightning.config.pretraining import job_settings
from tcn_lightning.config.run import LoggerSettings
from tcn_lightning.console import log
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.errors import UserError
from tcn_lightning.models.hub import snapshot
from tcn_lightning.runs.folder import refuse_inputs
from tcn_lightning.runs.folds import refuse_a_run
from tcn_lightning.runs.outputs import SWEEP_FILES
from tcn_lightning.sweeps.folder import SweepFolder
from tcn_lightning.sweeps.planning import Job, Planner, sampled, trials_of
from tcn_lightning.sweeps.space import SweepSettings, build_space, points, varied_keys

if TYPE_CHECKING:
    from tcn_lightning.sweeps.dispatch import Dispatcher


def run_sweep(
    context: HydraContext, task: TaskFunction, master: DictConfig, arguments: Sequence[str]
) -> None:
    config = plain(master, resolve=False)
    started = time.monotonic()
    settings = SweepSettings.parse(config["sweep"], "sweep.")
    if "job" in config and (settings.estimate or settings.search == "auto"):
        raise UserError("sweep.estimate and sweep.search=auto are for train. Leave them out.")
    space = build_space(settings, arguments, context.config_loader)
    folder = SweepFolder(Path(master.hydra.sweep.dir))
    planner = Planner(context.config_loader, master, varied_keys(space), folder)
    jobs: list[Job] = []
    if settings.search == "auto":
        from tcn_lightning.sweeps import auto

        planned = auto.plan(space, planner, settings)
        jobs = [job for job, _ in planned]
        totals = f"Up to {len(jobs):,} jobs within {settings.budget}, and their ensemble"
    elif settings.search != "tpe":
        planned_jobs = map(planner.job, points(space))
        jobs = list({job.trials[0].entry.name: job for job in planned_jobs}.values())
        whole = len(jobs)
        if settings.sample:
            jobs = sampled(jobs, varied_keys(space), settings.sample, settings.sample_seed)
        results = sum(len(job.entry.commands) for job in jobs)
        totals = f"{results:,} results from {len(trials_of(jobs)):,} trainings"
        totals += f", drawn from {whole:,}" if len(jobs) < whole else ""
        totals += ", and then the final model" if settings.finals and jobs[0].folds else ""
    else:
        totals = f"{settings.trials:,} results, chosen by TPE"
    trials = trials_of(jobs)
    if config["dry_run"]:
        for job, state in zip(trials, folder.states([job.entry for job in trials]), strict=True):
            log.info(f"{state.status:<12}{job.entry.name}  {' '.join(job.overrides)}")
        log.info(totals)
    if settings.estimate:
        from tcn_lightning.sweeps.estimating import estimate

        left = [job for job in trials if not folder.run(job.entry).finished]
        log.info(estimate(left, folder.path))
    if config["dry_run"]:
        return

    from tcn_lightning.sweeps.dispatch import Dispatcher
    from tcn_lightning.sweeps.publishing import publish

    folder.check_free()
    if any(word.startswith("folds=") for word in arguments):
        refuse_a_run(folder.path)
    launcher = Plugins.instance().instantiate_launcher(context, task, master)
    dispatcher = Dispatcher(folder, launcher)
    log.info(f"{totals}, in {folder.path}")
    refuse_inputs([folder.path / name for name in SWEEP_FILES], _fetched_datasets(jobs))
    _fetch_models(jobs)
    try:
        if settings.search == "tpe":
            from tcn_lightning.sweeps.tpe import search

            jobs = search(space, planner, dispatcher, settings)
        elif settings.search == "auto":
            command = command_line(["-m", *arguments], config_dirs(master.hydra))
            jobs = auto.run_within_budget(planned, dispatcher, settings, started, command)
        elif settings.search == "halving":
            from tcn_lightning.sweeps.halving import halve

            halve(jobs, dispatcher, settings)
        else:
            dispatcher.run(trials)
        jobs = [*trials_of(jobs), *_train_finals(jobs, dispatcher, settings.finals)]
    except KeyboardInterrupt:
        log.warning(f"\nTo go on, repeat the command with hydra.sweep.dir={folder.path}")
        raise
    if not dispatcher.waits:
        log.info(f"Follow it with: python -m tcn_lightning.report sweep={folder.path}")
        if all(job.entry.fold_of for job in jobs) and settings.finals:
            log.info("Once the folds are finished, the same command trains the final model.")
        return
    tables = publish(folder).tables
    if jobs and jobs[0].config["logger"].get("name") == "wandb":
        from tcn_lightning.training.loggers import log_tables

        log_tables(LoggerSettings.of(jobs[0].config["logger"]), folder.path, tables)
    _require_all_ended(folder, jobs)


def _train_finals(jobs: Sequence[Job], dispatcher: "Dispatcher", count: int) -> list[Job]:
    """Of the settings that the folds rank first. Only these are scored on the test part."""
    from tcn_lightning.sweeps.results import collect

    folder = dispatcher.folder
    folded = {job.entry.name: job for job in jobs if job.folds}
    done = folder.folds(trial.entry for trial in trials_of(folded.values())).finished
    if not folded or not (dispatcher.waits or done):
        return []
    best = [run for board in collect(folder).boards() for run in board.chosen()[:count]]
    finals = [folded[run] for run in dict.fromkeys(best) if run in folded]
    if done and count and not best:
        log.warning("The folds have no values to score, so there is no final model.")
    for job in finals:
        log.info(f"\nThe folds choose {job.label}")
    dispatcher.run(finals)
    return finals


def _require_all_ended(folder: SweepFolder, jobs: Sequence[Job]) -> None:
    """Every job must be finished, unless it was meant to stop short."""
    recorded = {entry.name: entry for entry in folder.entries()}  # these know the eliminated
    states = folder.states([recorded[job.entry.name] for job in jobs])
    missing = [
        state.status
        for job, state in zip(jobs, states, strict=True)
        if state.status not in ("finished", "eliminated")
        and (state.status == "failed" or not _stopped_as_asked(folder, job))
    ]
    if missing:
        what = "failed" if set(missing) == {"failed"} else "failed or did not finish"
        raise UserError(
            f"{len(missing):,} of {len(jobs):,} jobs {what}. To run only what is missing, repeat "
            f"the command with hydra.sweep.dir={folder.path}"
        )


def _stopped_as_asked(folder: SweepFolder, job: Job) -> bool:
    from tcn_lightning.sweeps.results import read_history

    settings = job_settings(job.config)
    epochs = len(read_history(folder.run(job.entry)))
    return settings.dev_run or epochs >= (settings.pause_at or math.inf)


def _fetch_models(jobs: Sequence[Job]) -> None:
    """Those that name weights on the hub, for the same reasons as the datasets."""
    models = [job.config["model"] for job in jobs if "revision" in job.config["model"]]
    for named in {(str(model.get("checkpoint")), model["revision"]) for model in models}:
        try:
            snapshot(*named)
        except UserError as error:
            log.warning(str(error))


def _fetched_datasets(jobs: Sequence[Job]) -> list[Path]:
    """Here, once, since workers would race for a download and a cluster's nodes may be offline."""
    from tcn_lightning.datasets.loading import dataset_files
    from tcn_lightning.reading.read import files_read

    datasets = [job.config["dataset"] for job in jobs if "job" not in job.config]
    distinct = {str([x.get(key) for key in ("files", "path", "join")]): x for x in datasets}
    files = []
    for dataset in distinct.values():
        try:
            spec = DatasetSpec.parse(dataset)
            files += files_read(spec, dataset_files(spec))
        except UserError as error:  # its jobs will fail with this, and the others still run
            log.warning(str(error))
    return files
