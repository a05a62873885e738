"""Hydra imports this at every start of any application, so the work is imported only on use."""

import os
from collections.abc import Sequence
from typing import Any, cast

from hydra.core.utils import JobReturn
from hydra.experimental.callback import Callback
from hydra.plugins.launcher import Launcher
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf, read_write

Jobs = Sequence[Sequence[str]]


class HomeFolders(Callback):
    """Hydra itself would make a folder that is called ~."""

    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        for group in (config.hydra.run, config.hydra.sweep):
            written = cast(dict[str, Any], OmegaConf.to_container(group))["dir"]
            with read_write(group):
                group.dir = os.path.expanduser(str(written))  # noqa: PTH111

    on_multirun_start = on_run_start


class ResumableSweeper(Sweeper):
    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        self._application = hydra_context, task_function, config

    def sweep(self, arguments: list[str]) -> None:
        from tcn_lightning.sweeps.sweeping import run_sweep

        run_sweep(*self._application, arguments)


class ParallelLauncher(Launcher):
    def __init__(self, workers: int | str, runs_per_gpu: int = 1) -> None:
        self._sharing = workers, runs_per_gpu

    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        from tcn_lightning.sweeps.parallel import ParallelLaunch

        self._launch = ParallelLaunch(hydra_context, task_function, config, *self._sharing)

    def launch(self, job_overrides: Jobs, initial_job_idx: int) -> Sequence[JobReturn]:
        return self._launch.launch(job_overrides)

    def workers_for(self, job_overrides: Jobs) -> int:
        return len(self._launch.environments(job_overrides))


class SlurmLauncher(Launcher):
    def __init__(self, **settings: Any) -> None:
        self._settings = settings
        self.waits = settings["wait"]

    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        from tcn_lightning.errors import import_extra

        import_extra("hydra_plugins.hydra_submitit_launcher", "slurm")
        from tcn_lightning.sweeps.slurm import SlurmLaunch

        self._launch = SlurmLaunch(**self._settings)
        self._launch.setup(hydra_context=hydra_context, task_function=task_function, config=config)

    def launch(self, job_overrides: Jobs, initial_job_idx: int) -> Sequence[JobReturn]:
        return self._launch.launch(job_overrides)
