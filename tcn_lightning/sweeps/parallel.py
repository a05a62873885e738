"""hydra/launcher=parallel: workers on this machine, each with its own GPUs or cores.

A worker takes job after job, so torch is imported once. One that dies fails only its own job.
"""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Sequence
from multiprocessing.connection import Connection, wait
from typing import Any

import cloudpickle
from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, JobStatus, run_job, setup_globals
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

from tcn_lightning.console import log, log_to_console
from tcn_lightning.errors import UserError
from tcn_lightning.launchers.workers import usable_cores, visible_gpus, worker_environments
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.sweeps.dispatch import announce, handled, job_folder
from tcn_lightning.sweeps.planning import Planner, settings_of
from tcn_lightning.sweeps.states import record_death


class Worker:
    def __init__(self, environment: dict[str, str], payload: bytes) -> None:
        context = multiprocessing.get_context("spawn")
        self.environment = environment
        self.connection, theirs = context.Pipe()
        self.process = context.Process(
            target=_work, args=(theirs, environment, payload), daemon=True
        )
        self.process.start()
        theirs.close()


class ParallelLaunch:
    def __init__(
        self,
        context: HydraContext,
        task: TaskFunction,
        config: DictConfig,
        workers: int | str,
        runs_per_gpu: int = 1,
        cores: int | None = None,
    ) -> None:
        self._planner = Planner(context.config_loader, config)
        self._payload = cloudpickle.dumps((context, task, config, Singleton.get_state()))
        self._count = workers
        self._runs_per_gpu = runs_per_gpu
        self._cores = cores or usable_cores()
        self._idle: list[Worker] = []  # kept between the rounds of a search
        self.deaths = 0

    def environments(self, jobs: Sequence[Sequence[str]]) -> list[dict[str, str]]:
        trainers = [self._planner.config(settings_of(job, "trainer"))["trainer"] for job in jobs]
        if not all(isinstance(t["devices"], int) and t["devices"] > 0 for t in trainers):
            raise UserError(
                "The parallel launcher deals out the GPUs: make trainer.devices a count."
            )
        dealing = self._count != 1 and any(t["accelerator"] != "cpu" for t in trainers)
        gpus = visible_gpus() if dealing else []
        devices = max(trainer["devices"] for trainer in trainers)
        return worker_environments(self._count, devices, gpus, self._cores, self._runs_per_gpu)

    def launch(self, jobs: Sequence[Sequence[str]]) -> list[JobReturn]:
        environments = self.environments(jobs)[: len(jobs)]
        self._idle += [Worker(env, self._payload) for env in environments[len(self._idle) :]]
        log.info(
            f"Running {len(jobs):,} jobs on {len(environments)} workers; each logs to its train.log"
        )
        waiting = deque(enumerate(jobs))
        busy: dict[Any, tuple[Worker, int]] = {}
        while waiting or busy:
            while waiting and self._idle:
                worker = self._idle.pop()
                (number, job) = waiting.popleft()
                if not worker.process.is_alive():
                    worker = Worker(worker.environment, self._payload)
                worker.connection.send((number, list(job)))
                busy[worker.connection] = worker, number
            for connection in wait(list(busy)):
                worker, number = busy.pop(connection)
                self._collect(worker, job_folder(jobs[number]))
                self._idle.append(worker)
                announce(jobs[number], len(jobs) - len(waiting) - len(busy), len(jobs))
        return handled(jobs)

    def _collect(self, worker: Worker, run: RunFolder) -> None:
        try:
            problem = worker.connection.recv()
        except (EOFError, ConnectionError):
            worker.process.join()
            self.deaths += 1
            code = worker.process.exitcode
            problem = f"Its worker died with exit code {code}, perhaps for lack of memory."
        if problem:
            record_death(run, problem)
        if run.error.exists():
            worker.process.kill()  # after a CUDA error it would fail every later job
            worker.process.join()


def _work(connection: Connection, environment: dict[str, str], payload: bytes) -> None:
    os.environ.update(environment)  # before torch is imported
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the launcher ends its workers
    if hasattr(signal, "SIGUSR2"):  # SLURM's warning of the time limit is for the launcher too
        signal.signal(signal.SIGUSR2, signal.SIG_IGN)
    threading.Thread(target=_end_with_launcher, daemon=True).start()
    context, task, master, singletons = cloudpickle.loads(payload)
    Singleton.set_state(singletons)
    setup_globals()
    log_to_console(logging.CRITICAL)
    try:
        while True:
            number, overrides = connection.recv()
            config = context.config_loader.load_sweep_config(master, overrides)
            config.hydra.job.id = config.hydra.job.num = number
            ended = run_job(task, config, "hydra.sweep.dir", "hydra.sweep.subdir", context)
            connection.send(str(ended._return_value) if ended.status == JobStatus.FAILED else None)
    except (EOFError, ConnectionError, KeyboardInterrupt):
        pass


def _end_with_launcher() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
