"""Where `train` and `pretrain` hand over to Hydra, and where Hydra hands each job back."""

import os
import signal
import sys
import time
from contextlib import suppress

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from tcn_lightning.config.defaults import CONF
from tcn_lightning.config.launch import hydra_arguments
from tcn_lightning.config.overrides import command_line, config_dirs, plain, short_errors
from tcn_lightning.config.pretraining import job_settings
from tcn_lightning.config.run import Config, RunSettings
from tcn_lightning.console import exit_on_user_error
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.sweeps.job import run_job, start

STARTED = time.time()


def _task(config: DictConfig) -> None:
    """Hydra calls this for a single run, and for each job of a sweep."""
    launch = HydraConfig.get()
    assert isinstance(launch, DictConfig)
    if launch.mode == RunMode.MULTIRUN:
        run_job(config)
        return
    folder = RunFolder.at(launch.runtime.output_dir)
    command = command_line(launch.overrides.task, config_dirs(launch), config.get("job"))
    try:
        with exit_on_user_error(), short_errors():  # before Hydra adds a line of its own
            _single_run(plain(config), folder, command, list(launch.overrides.task))
    finally:
        with suppress(OSError):
            if folder.path.stat().st_ctime > STARTED:  # Hydra made it
                folder.path.rmdir()  # it is empty if the run was refused


def _single_run(config: Config, folder: RunFolder, command: str, typed: list[str]) -> None:
    """A wrong key or a bad file should not wait for the imports. The file is read only once."""
    if isinstance(settings := job_settings(config), RunSettings):
        from tcn_lightning.datasets.loading import load_panel

        load_panel(settings.dataset)
    from tcn_lightning.training.record import Launch

    start(config, folder, Launch(command, typed=typed))


def hydra_main(config_name: str) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then leaves errors to us
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.argv[1:] = hydra_arguments(sys.argv[1:])
    with short_errors():
        hydra.main(str(CONF), config_name, version_base="1.3")(_task)()
