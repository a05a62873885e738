"""hydra/launcher=slurm: hydra-submitit-launcher, with arrays in chunks and failures kept apart."""

import multiprocessing
import os
import re
import shutil
import signal
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import submitit
from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, setup_globals
from hydra_plugins.hydra_submitit_launcher.submitit_launcher import SlurmLauncher
from submitit.core.utils import FailedJobError

from tcn_lightning.atomic import write_text
from tcn_lightning.console import log, log_to_console
from tcn_lightning.errors import UserError
from tcn_lightning.launched import among_slurm_tasks
from tcn_lightning.launchers.sbatch import Resources, has_gpus, job_options, outside_allocation
from tcn_lightning.launchers.slurm_queue import ask, queued
from tcn_lightning.launchers.workers import check_count
from tcn_lightning.sweeps.dispatch import announce, handled, job_folder
from tcn_lightning.sweeps.parallel import ParallelLaunch
from tcn_lightning.sweeps.planning import Planner, settings_of
from tcn_lightning.sweeps.slurm_jobs import LOGS, NOTE, job_of, why_lost
from tcn_lightning.sweeps.states import record_death

Overrides = Sequence[str]
Item = TypeVar("Item")
DEFAULT_ARRAY_LIMIT = 1001
PACKING = ("runs_per_gpu", "runs_per_job")
OURS = ("max_running", "max_array_size", "wait", "poll_seconds", "max_requeues", *PACKING)
SUBMIT_LIMIT = re.compile(r"MaxSubmit|job submit limit", re.IGNORECASE)
CLOSING_SECONDS = 5  # for a worker to close its loggers


def in_groups(items: list[Item], size: int) -> list[list[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def lanes(chunks: int, max_running: int) -> list[int]:
    """SLURM caps each array alone. So arrays queue in lanes, whose caps add up to the whole."""
    count = min(chunks, max_running)
    return [max_running // count + (lane < max_running % count) for lane in range(count)]


def _end_task(number: int, frame: object) -> None:
    """The workers get SLURM's SIGTERM too. Ranks of DDP may then wait for each other for ever."""
    for worker in multiprocessing.active_children():
        worker.join(0 if among_slurm_tasks() else CLOSING_SECONDS)
    os._exit(128 + number)


class SlurmLaunch(SlurmLauncher):  # type: ignore[misc]
    """The base class has submitit requeue a job when SLURM signals the time limit."""

    def __call__(self, pack: list[list[str]], number: int, state: Any) -> None:
        """On the node: the unfinished runs of one SLURM job.

        Workers train them. So this process is free to answer signals, and outlives a run that dies.
        """
        signal.signal(signal.SIGTERM, _end_task)
        Singleton.set_state(state)
        setup_globals()
        log_to_console()
        pack = [job for job in pack if not job_folder(job).finished]
        if not pack:
            return
        for job in pack:  # after a requeue, an error may be that of a rank that lost its peers
            job_folder(job).error.unlink(missing_ok=True)
        threads = os.environ.get("OMP_NUM_THREADS", "")  # cpus_per_task, unless `setup` says else
        cores = int(threads) if threads.isdigit() else None
        application = self.hydra_context, self.task_function, self.config
        workers = min(self.params["runs_per_gpu"], len(pack))
        launch = ParallelLaunch(*application, workers, cores=cores)
        launch.launch(pack)
        if launch.deaths and among_slurm_tasks():
            raise RuntimeError("a rank died")  # and SLURM ends the others, which would wait for it

    def launch(
        self, job_overrides: Sequence[Overrides], initial_job_idx: int = 0
    ) -> list[JobReturn]:
        for key in (*PACKING, "max_running", "cpus_per_task"):
            check_count(key, self.params[key])
        queue = queued() if shutil.which("sbatch") else None
        if queue is None:
            raise UserError(
                "SLURM does not answer here (sbatch, squeue). Run this on a cluster's login node, "
                "or use hydra/launcher=parallel."
            )
        new = [job for job in job_overrides if job_of(job_folder(job)) not in queue]
        if len(new) < len(job_overrides):
            log.info(f"{len(job_overrides) - len(new):,} jobs are in the queue already.")
        self._submit(new)
        if self.params["wait"]:
            self._wait(job_overrides)
        return handled(job_overrides)

    def _array_limit(self) -> int:
        found = re.search(r"MaxArraySize\s*=\s*(\d+)", ask("scontrol", "show", "config") or "")
        limit = max(int(found[1]), 1) if found else DEFAULT_ARRAY_LIMIT
        return int(min(self.params["max_array_size"] or limit, limit))

    def _submit(self, jobs: Sequence[Overrides]) -> None:
        planner = Planner(self.hydra_context.config_loader, self.config)
        alike: dict[Resources, list[int]] = defaultdict(list)
        partitions = ask("sinfo", "--all", "--noheader", "--format=%P %G") or ""
        gpus = has_gpus(partitions, self.params["partition"])
        for number, job in enumerate(jobs):
            trainer = planner.config(settings_of(job, "trainer"))["trainer"]
            alike[Resources.of(trainer, gpus)].append(number)
        size = self._array_limit()
        chunks = [
            (resources, packs)
            for resources, numbers in alike.items()
            for packs in in_groups(in_groups(numbers, self._pack_size(resources)), size)
        ]
        caps = lanes(len(chunks), self.params["max_running"])
        arrays: list[str] = []
        taken = 0
        for place, (resources, packs) in enumerate(chunks):
            after = arrays[place - len(caps)] if place >= len(caps) else None
            executor = self._executor(resources, caps[place % len(caps)], after)
            state = Singleton.get_state()
            calls = [([list(jobs[n]) for n in pack], pack[0], state) for pack in packs]
            try:
                with outside_allocation():
                    submitted = executor.map_array(self, *zip(*calls, strict=True))
            except FailedJobError as error:
                raise _refusal(str(error), taken, len(jobs)) from None
            for pack, slurm_job in zip(packs, submitted, strict=True):
                for number in pack:
                    write_text(job_folder(jobs[number]).path / NOTE, f"{slurm_job.job_id}\n")
                taken += len(pack)
            arrays.append(submitted[0].job_id.partition("_")[0])
            log.info(
                f"Submitted {sum(map(len, packs)):,} runs in {len(packs):,} jobs as {arrays[-1]}, "
                f"each with {resources}"
            )

    def _pack_size(self, resources: Resources) -> int:
        """The tasks of a DDP job meet only once, so it holds one run."""
        alone = resources.nodes * resources.ntasks_per_node > 1
        return 1 if alone else int(max(self.params[key] for key in PACKING))

    def _executor(
        self, resources: Resources, cap: int, after: str | None
    ) -> submitit.SlurmExecutor:
        given = {k: v for k, v in self.params.items() if k not in OURS and v is not None}
        options = job_options(given, resources) | {"array_parallelism": cap}
        if after:
            options["dependency"] = f"afterany:{after}"
        logs = Path(self.config.hydra.sweep.dir) / LOGS
        executor = submitit.SlurmExecutor(logs / "%j", self.params["max_requeues"])
        try:
            executor.update_parameters(**options)
        except ValueError as error:
            raise UserError(f"hydra.launcher: {str(error).splitlines()[0]}") from None
        return executor

    def _wait(self, jobs: Sequence[Overrides]) -> None:
        log.info("Waiting. Ctrl-C leaves the jobs running.")
        remaining = dict(enumerate(map(job_folder, jobs)))
        while remaining:
            time.sleep(self.params["poll_seconds"])
            # Read anew, since another launch may have submitted a run again.
            ids = {number: job_of(run) for number, run in remaining.items()}
            if (queue := queued()) is None:
                continue
            for number, job_id in ids.items():
                if job_id in queue:
                    continue
                run = remaining.pop(number)
                if job_id and not run.finished and (reason := why_lost(run, job_id)):
                    record_death(run, reason)
                announce(jobs[number], len(jobs) - len(remaining), len(jobs))


def _refusal(reason: str, submitted: int, total: int) -> UserError:
    if SUBMIT_LIMIT.search(reason):
        return UserError(
            f"SLURM took {submitted:,} of {total:,} runs, and then met the site's limit on "
            "submitted jobs (MaxSubmitJobs; `sacctmgr show qos` lists it). Pack more runs into "
            "each job, as with hydra.launcher.runs_per_job=10. The same hydra.sweep.dir keeps "
            "what is submitted."
        )
    return UserError(
        f"SLURM refused an array after {submitted:,} runs were submitted: {reason}"
        "Check hydra.launcher.*; the same command then submits the rest."
    )
