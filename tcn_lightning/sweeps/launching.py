"""A sweep's jobs in workers on this machine, or on SLURM."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from hydra.core.singleton import Singleton
from hydra.core.utils import JobStatus, run_job, setup_globals
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf

from tcn_lightning.config.run import Config
from tcn_lightning.console import log
from tcn_lightning.errors import UserError
from tcn_lightning.launched import among_slurm_tasks
from tcn_lightning.launchers.pool import Pool
from tcn_lightning.launchers.sbatch import Resources, has_gpus
from tcn_lightning.launchers.slurm import Slurm, Submission
from tcn_lightning.launchers.slurm_queue import ask
from tcn_lightning.launchers.workers import Environment, Parallel
from tcn_lightning.sweeps.dispatch import Overrides, announce, job_folder
from tcn_lightning.sweeps.planning import Planner, settings_of
from tcn_lightning.sweeps.states import LOGS, NOTE, record_death, why_lost


class Launching:
    """It is pickled for workers and nodes, which then run jobs as Hydra would."""

    def __init__(self, context: HydraContext, task: TaskFunction, master: DictConfig) -> None:
        self._context = context
        self._task = task
        self._master = master
        self._singletons = Singleton.get_state()
        keys = OmegaConf.to_container(master.hydra.launcher, resolve=True)
        assert isinstance(keys, dict)
        self._keys = {str(key): value for key, value in keys.items() if key != "_target_"}

    def environments(self, jobs: Sequence[Overrides]) -> list[Environment]:
        trainers = self._trainers(jobs)
        if not all(isinstance(t["devices"], int) and t["devices"] > 0 for t in trainers):
            raise UserError(
                "The parallel launcher deals out the GPUs: make trainer.devices a count."
            )
        devices = max(trainer["devices"] for trainer in trainers)
        on_gpus = any(trainer["accelerator"] != "cpu" for trainer in trainers)
        return Parallel.parse(self._keys, "hydra.launcher.").environments(devices, on_gpus)

    def in_workers(self, jobs: Sequence[Overrides], environments: list[Environment]) -> None:
        workers = min(len(jobs), len(environments))
        log.info(f"Running {len(jobs):,} jobs on {workers} workers; each logs to its train.log")
        ended = self._pool.run(list(enumerate(jobs)), environments)
        for done, ((_, job), death) in enumerate(ended, 1):
            if death:
                record_death(job_folder(job), death)
            announce(job, done, len(jobs))
            if death and among_slurm_tasks():
                raise RuntimeError("a rank died")  # SLURM ends the others, which would wait for it

    def on_slurm(self, jobs: Sequence[Overrides]) -> None:
        slurm = Slurm.parse(self._keys, "hydra.launcher.")
        partitions = ask("sinfo", "--all", "--noheader", "--format=%P %G") or ""
        gpus = has_gpus(partitions, self._keys["partition"])
        runs = [
            Submission(tuple(job), Resources.of(trainer, gpus), job_folder(job).path / NOTE)
            for job, trainer in zip(jobs, self._trainers(jobs), strict=True)
        ]
        slurm.submit(self._on_node, runs, Path(self._master.hydra.sweep.dir) / LOGS / "%j")
        if not slurm.wait:
            return
        for done, (job, job_id) in enumerate(slurm.follow({x.run: x.note for x in runs}), 1):
            run = job_folder(job)
            if job_id and not run.finished and (reason := why_lost(run, job_id)):
                record_death(run, reason)
            announce(job, done, len(jobs))

    @cached_property
    def _pool(self) -> Pool:
        return Pool(self._in_worker)

    def _trainers(self, jobs: Sequence[Overrides]) -> list[Config]:
        planner = Planner(self._context.config_loader, self._master)
        return [planner.config(settings_of(job, "trainer"))["trainer"] for job in jobs]

    def _on_node(self, pack: list[Overrides], environments: list[Environment]) -> None:
        pack = [job for job in pack if not job_folder(job).finished]
        for job in pack:  # after a requeue, an error may be that of a rank that lost its peers
            job_folder(job).error.unlink(missing_ok=True)
        self.in_workers(pack, environments)

    def _in_worker(self, job: tuple[int, Overrides]) -> bool:
        if self._singletons:  # the worker's first job
            Singleton.set_state(self._singletons)
            setup_globals()
            self._singletons = None
        number, overrides = job
        config = self._context.config_loader.load_sweep_config(self._master, list(overrides))
        config.hydra.job.id = config.hydra.job.num = number
        ended = run_job(self._task, config, "hydra.sweep.dir", "hydra.sweep.subdir", self._context)
        if ended.status == JobStatus.FAILED:
            record_death(job_folder(overrides), str(ended._return_value))
        return not job_folder(overrides).error.exists()
