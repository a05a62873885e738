"""hydra/launcher=parallel: a sweep's jobs in workers, each with its own GPUs or cores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hydra.core.singleton import Singleton
from hydra.core.utils import JobStatus, run_job, setup_globals
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

from tcn_lightning.config.run import Config
from tcn_lightning.console import log
from tcn_lightning.errors import UserError
from tcn_lightning.launched import Environment
from tcn_lightning.launchers.pool import Pool
from tcn_lightning.launchers.workers import Parallel
from tcn_lightning.sweeps.dispatch import Overrides, announce, job_folder
from tcn_lightning.sweeps.planning import Planner, settings_of
from tcn_lightning.sweeps.states import record_death


@dataclass
class Application:
    """All that another process needs to run a job as Hydra would."""

    context: HydraContext
    task: TaskFunction
    config: DictConfig
    singletons: Any = field(default_factory=Singleton.get_state)

    def trainers(self, jobs: Sequence[Overrides]) -> list[Config]:
        planner = Planner(self.context.config_loader, self.config)
        return [planner.config(settings_of(job, "trainer"))["trainer"] for job in jobs]

    def run(self, job: tuple[int, Overrides]) -> bool:
        if self.singletons:  # a worker's first job
            Singleton.set_state(self.singletons)
            setup_globals()
            self.singletons = None
        number, overrides = job
        config = self.context.config_loader.load_sweep_config(self.config, list(overrides))
        config.hydra.job.id = config.hydra.job.num = number
        ended = run_job(self.task, config, "hydra.sweep.dir", "hydra.sweep.subdir", self.context)
        if ended.status == JobStatus.FAILED:
            record_death(job_folder(overrides), str(ended._return_value))
        return not job_folder(overrides).error.exists()


class ParallelLaunch:
    def __init__(self, application: Application, keys: Mapping[str, Any]) -> None:
        self._application = application
        self._parallel = Parallel.parse(keys, "hydra.launcher.")
        self._pool = Pool(application.run)

    def environments(self, jobs: Sequence[Overrides]) -> list[Environment]:
        trainers = self._application.trainers(jobs)
        if not all(isinstance(t["devices"], int) and t["devices"] > 0 for t in trainers):
            raise UserError(
                "The parallel launcher deals out the GPUs: make trainer.devices a count."
            )
        devices = max(trainer["devices"] for trainer in trainers)
        on_gpus = any(trainer["accelerator"] != "cpu" for trainer in trainers)
        return self._parallel.environments(devices, on_gpus)

    def launch(self, jobs: Sequence[Overrides]) -> None:
        run_in_pool(self._pool, jobs, self.environments(jobs))


def run_in_pool(pool: Pool, jobs: Sequence[Overrides], environments: list[Environment]) -> bool:
    """Returns whether a worker died."""
    workers = min(len(jobs), len(environments))
    log.info(f"Running {len(jobs):,} jobs on {workers} workers; each logs to its train.log")
    died = False
    for done, ((_, job), death) in enumerate(pool.run(list(enumerate(jobs)), environments), 1):
        if death:
            record_death(job_folder(job), death)
            died = True
        announce(job, done, len(jobs))
    return died
