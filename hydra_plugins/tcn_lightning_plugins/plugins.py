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


class _OwnLauncher(Launcher):
    def __init__(self, **keys: Any) -> None:
        self.waits = keys.get("wait", True)

    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        from tcn_lightning.sweeps.launching import Launching

        self._launching = Launching(hydra_context, task_function, config)


class ParallelLauncher(_OwnLauncher):
    def launch(self, job_overrides: Jobs, initial_job_idx: int) -> Sequence[JobReturn]:
        self._launching.in_workers(job_overrides, self._launching.environments(job_overrides))
        return []

    def workers_for(self, job_overrides: Jobs) -> int:
        return len(self._launching.environments(job_overrides))


class SlurmLauncher(_OwnLauncher):
    def launch(self, job_overrides: Jobs, initial_job_idx: int) -> Sequence[JobReturn]:
        self._launching.on_slurm(job_overrides)
        return []
