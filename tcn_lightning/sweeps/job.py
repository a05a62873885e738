"""One job of a sweep. Its failure is written to its folder, and spares the other jobs."""

import gc
import os
import traceback
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from tcn_lightning.atomic import write_text
from tcn_lightning.config.overrides import command_line, config_dirs, plain
from tcn_lightning.config.pretraining import job_settings
from tcn_lightning.config.run import Config
from tcn_lightning.console import log, log_to_console
from tcn_lightning.errors import UserError
from tcn_lightning.launched import among_slurm_tasks
from tcn_lightning.runs.folder import BusyError, RunFolder, require_flock
from tcn_lightning.training.heap import keep_freed_memory

if TYPE_CHECKING:
    from tcn_lightning.training.record import Launch

TRIAL = "TCN_TRIAL"  # set for a job that a search may prune: "<study> <trial number>"


def run_job(config: DictConfig) -> None:
    hydra = HydraConfig.get()
    folder = RunFolder.at(hydra.runtime.output_dir)
    if not log.handlers:  # a process of some launcher's own
        log_to_console()
    # The sweeper cleared old errors, so this one is from a launch that runs beside ours, or from
    # a rank that lost its peers when SLURM requeued this job.
    requeued = int(os.environ.get("SLURM_RESTART_COUNT", 0))
    if folder.finished or (folder.error.exists() and not requeued):
        return
    try:
        _train(config, hydra, folder)
    except BusyError:
        log.info(f"{folder.path.name} is being trained by another launch.")
        _end_other_tasks()
    except Exception as error:
        reason = str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"
        log.error(f"{folder.path.name} failed: {reason}")
        if not folder.error.exists():
            write_text(folder.error, f"{reason}\n\n{traceback.format_exc()}")
        _end_other_tasks()
    _free_the_job()


def _free_the_job() -> None:
    """A Trainer and its model refer to each other, so only a full collection frees them."""
    gc.collect()
    _spare_the_libraries()


@cache
def _spare_the_libraries() -> None:
    """Or each collection would walk all of torch. `gc.get_freeze_count` would too, so we cache."""
    gc.freeze()


def _end_other_tasks() -> None:
    """SLURM ends a job's other ranks, which would wait for this one, only if it exits badly."""
    if among_slurm_tasks():
        raise SystemExit(1)


def _train(config: DictConfig, hydra: Any, folder: RunFolder) -> None:
    require_flock(folder.path)  # a node may mount the folder otherwise than the launcher's machine
    values = plain(config)
    prune = None
    job_settings(values)  # a mistake should not wait for the imports below
    from tcn_lightning.training.record import Launch

    if trial := os.environ.get(TRIAL):
        from tcn_lightning.sweeps.study import pruner_for

        prune = pruner_for(folder.path.parent, trial)
    log.info(f"\n=== {hydra.job.name}")
    command = command_line(hydra.overrides.task, config_dirs(hydra), values.get("job"))
    launch = Launch(
        command, hydra.job.name, Path(hydra.sweep.dir).name, prune, hydra.overrides.task
    )
    start(values, folder, launch)


def start(config: Config, folder: RunFolder, launch: "Launch") -> None:
    keep_freed_memory()
    if "job" in config:
        from tcn_lightning.pretraining.run import pretrain_run

        pretrain_run(config, folder, launch)
    else:
        from tcn_lightning.training.run import train_run

        train_run(config, folder, launch)
