"""One run from its config to its finished folder. Commands and the Python API both call this."""

from contextlib import suppress

import pandas as pd

from tcn_lightning.config.run import Config, RunSettings
from tcn_lightning.console import log
from tcn_lightning.errors import UserError
from tcn_lightning.reports.tables import score_table
from tcn_lightning.runs.folder import Metrics, RunFolder, refuse_inputs
from tcn_lightning.runs.outputs import check_outputs
from tcn_lightning.runs.resuming import check_same_data, config_to_go_on
from tcn_lightning.storage.checkpoint_file import read_checkpoint
from tcn_lightning.training.deploy import deploy
from tcn_lightning.training.finalize import finalize
from tcn_lightning.training.fit import fit
from tcn_lightning.training.hardware import global_rank
from tcn_lightning.training.prepare import Run, inputs_of, prepare
from tcn_lightning.training.record import Launch, recording, tracking_refusals, write_config
from tcn_lightning.training.test import test


def train_run(
    config: Config, folder: RunFolder, launch: Launch, frame: pd.DataFrame | None = None
) -> Metrics | None:
    """Prepare, fit, finalize, test and deploy. Returns the metrics, or None if the run paused."""
    check_outputs([folder.path])
    if RunSettings.of(config).dev_run:
        _dev_run(config, folder.dev_run, frame)
        return None
    with tracking_refusals(config, folder, launch):
        folder.check_free(inputs_of(RunSettings.of(config), frame))
        config = config_to_go_on(folder, config, launch.typed)
        run = prepare(config, folder, frame)
        summary = run.summary()
    if global_rank():
        _help_rank_zero(run)
        return None
    with folder.claimed():
        config_to_go_on(folder, config, launch.typed)  # another process may have begun it since
        check_same_data(folder, run.task.fingerprint)
        if folder.finished:
            table = score_table(config["model"]["name"], folder.metrics())
            log.info(f"The run in {folder.path} is finished already.\n\n{table}")
            return folder.metrics()
        if not folder.last.exists():
            write_config(run, config, launch)
        with recording(run.settings.logger, folder, config, launch, summary) as record:
            progress = fit(run, record.loggers, launch.prune)
            epochs = len(progress.history)
            if not progress.done:
                log.info(f"Paused after epoch {epochs}.")
                return None
            data = run.data.to(run.hardware.device)  # one device, in full precision, from here on
            trained = finalize(folder.best, data, run.settings, epochs)
            metrics, latest = test(run, trained, data, progress)
            if not progress.pruned:
                deploy(run, trained, latest, epochs)
            record.finish(metrics, progress.steps)
    return metrics


def _dev_run(config: Config, folder: RunFolder, frame: pd.DataFrame | None) -> None:
    """Lightning's fast_dev_run: a batch or so of each kind, no loggers and no scores."""
    inputs = inputs_of(RunSettings.of(config), frame)
    refuse_inputs(folder.files(), inputs)
    with suppress(UserError):  # an earlier dev run is known by its checkpoint
        read_checkpoint(folder.last)
        folder.remove_weights()
    folder.check_free()
    run = prepare(config, folder, frame)
    write_config(run, config, Launch())
    log.info(run.summary())
    fit(run)
    log.info("The fast_dev_run passed. Nothing was scored.")


def _help_rank_zero(run: Run) -> None:
    """As a rank that SLURM or torchrun started. The folder is rank 0's business."""
    check_same_data(run.folder, run.task.fingerprint)
    log.disabled = True
    if not run.folder.finished:
        fit(run)
