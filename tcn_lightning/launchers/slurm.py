"""Submitting runs to SLURM in arrays, and following them through its queue."""

import multiprocessing
import os
import re
import shutil
import signal
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import ConfigDict, NonNegativeInt, PositiveFloat, PositiveInt

from tcn_lightning.atomic import write_text
from tcn_lightning.console import log, log_to_console
from tcn_lightning.errors import UserError, import_extra
from tcn_lightning.launched import among_slurm_tasks
from tcn_lightning.launchers.sbatch import Resources, job_options, outside_allocation
from tcn_lightning.launchers.slurm_queue import ask, job_in, queued
from tcn_lightning.launchers.workers import Environment, usable_cores, worker_environments
from tcn_lightning.settings import Strict

Item = TypeVar("Item")
RunPack = Callable[[list[Any], list[Environment]], None]  # runs, and the workers that they may use
DEFAULT_ARRAY_LIMIT = 1001
SUBMIT_LIMIT = re.compile(r"MaxSubmit|job submit limit", re.IGNORECASE)
CLOSING_SECONDS = 5  # for a worker to close its loggers


class Submission(NamedTuple):
    run: Any
    resources: Resources
    note: Path  # holds the id of the job that the run was last submitted in


class Slurm(Strict):
    """The keys of hydra/launcher=slurm. Those that are not listed here go to submitit."""

    model_config = ConfigDict(extra="allow")

    wait: bool
    runs_per_gpu: PositiveInt
    runs_per_job: PositiveInt
    max_running: PositiveInt
    max_array_size: PositiveInt | None
    poll_seconds: PositiveFloat
    max_requeues: NonNegativeInt
    cpus_per_task: PositiveInt
    signal_delay_s: NonNegativeInt

    def submit(self, run_pack: RunPack, runs: Sequence[Submission], logs: Path) -> None:
        """Those that are not in the queue. On its node, each job calls `run_pack` with its runs."""
        submitit = import_extra("submitit", "slurm")
        queue = queued() if shutil.which("sbatch") else None
        if queue is None:
            raise UserError(
                "SLURM does not answer here (sbatch, squeue). Run this on a cluster's login node, "
                "or use hydra/launcher=parallel."
            )
        new = [one for one in runs if job_in(one.note) not in queue]
        if len(new) < len(runs):
            log.info(f"{len(runs) - len(new):,} runs are in the queue already.")
        for_submitit = {"cpus_per_task", "signal_delay_s", *(self.model_extra or ())}
        given = self.model_dump(include=for_submitit, exclude_none=True)
        arrays = self._arrays(new)
        caps = lanes(len(arrays), self.max_running)
        ids: list[str] = []
        taken = 0
        for place, (resources, packs) in enumerate(arrays):
            options = job_options(given, resources) | {"array_parallelism": caps[place % len(caps)]}
            if place >= len(caps):
                options["dependency"] = f"afterany:{ids[place - len(caps)]}"
            executor = submitit.SlurmExecutor(logs, self.max_requeues)
            calls = [[one.run for one in pack] for pack in packs]
            try:
                executor.update_parameters(**options)
                with outside_allocation():
                    jobs = executor.map_array(_NodeJob(run_pack, self.runs_per_gpu), calls)
            except ValueError as error:
                raise UserError(f"hydra.launcher: {str(error).splitlines()[0]}") from None
            except submitit.core.utils.FailedJobError as error:
                raise _refusal(str(error), taken, len(new)) from None
            for pack, job in zip(packs, jobs, strict=True):
                for one in pack:
                    write_text(one.note, f"{job.job_id}\n")
            count = sum(map(len, packs))
            taken += count
            ids.append(jobs[0].job_id.partition("_")[0])
            log.info(f"Submitted {count:,} runs in {len(jobs):,} jobs as {ids[-1]}: {resources}")

    def follow(self, notes: Mapping[Item, Path]) -> Iterator[tuple[Item, str | None]]:
        """Each run with its job's id, once that job has left the queue."""
        log.info("Waiting. Ctrl-C leaves the jobs running.")
        left = dict(notes)
        while left:
            time.sleep(self.poll_seconds)
            # Read anew, since another launch may have submitted a run again.
            jobs = {run: job_in(note) for run, note in left.items()}
            queue = queued()
            for run, job in jobs.items():
                if queue is not None and job not in queue:
                    del left[run]
                    yield run, job

    def _arrays(self, runs: list[Submission]) -> list[tuple[Resources, list[list[Submission]]]]:
        """An array's jobs have the same resources, and each holds a pack of runs."""
        found = re.search(r"MaxArraySize\s*=\s*(\d+)", ask("scontrol", "show", "config") or "")
        limit = max(int(found[1]), 1) if found else DEFAULT_ARRAY_LIMIT
        size = min(self.max_array_size or limit, limit)
        alike: dict[Resources, list[Submission]] = defaultdict(list)
        for one in runs:
            alike[one.resources].append(one)
        arrays = []
        for resources, group in alike.items():
            # The tasks of a DDP job meet only once, so it holds one run.
            ddp = resources.nodes * resources.ntasks_per_node > 1
            packs = _in_groups(group, 1 if ddp else max(self.runs_per_gpu, self.runs_per_job))
            arrays += [(resources, array) for array in _in_groups(packs, size)]
        return arrays


def _in_groups(items: list[Item], size: int) -> list[list[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def lanes(arrays: int, max_running: int) -> list[int]:
    """SLURM caps each array alone. So arrays queue in lanes, whose caps add up to the whole."""
    count = min(arrays, max_running)
    return [max_running // count + (lane < max_running % count) for lane in range(count)]


def _refusal(reason: str, submitted: int, total: int) -> UserError:
    if SUBMIT_LIMIT.search(reason):
        return UserError(
            f"SLURM took {submitted:,} of {total:,} runs, and then met the site's limit on "
            "submitted jobs (MaxSubmitJobs; `sacctmgr show qos` lists it). Pack more runs into "
            "each job, as with hydra.launcher.runs_per_job=10. What is submitted is kept."
        )
    return UserError(
        f"SLURM refused an array after {submitted:,} runs were submitted: {reason}"
        "Check hydra.launcher.*; the same command then submits the rest."
    )


@dataclass(frozen=True)
class _NodeJob:
    """Workers do its runs. So this process is free to answer signals, and outlives a run."""

    run_pack: RunPack
    runs_per_gpu: int

    def __call__(self, pack: list[Any]) -> None:
        signal.signal(signal.SIGTERM, _end_task)
        log_to_console()
        threads = os.environ.get("OMP_NUM_THREADS", "")  # cpus_per_task, unless `setup` says else
        cores = int(threads) if threads.isdigit() else usable_cores()
        workers = min(self.runs_per_gpu, len(pack))
        granted = os.environ.get("CUDA_VISIBLE_DEVICES")
        gpus = granted.split(",") if granted and workers > 1 else []
        self.run_pack(pack, worker_environments(workers, 1, gpus, cores))

    def checkpoint(self, pack: list[Any]) -> Any:
        """submitit calls this when SLURM signals the time limit, and then requeues the job."""
        return import_extra("submitit", "slurm").helpers.DelayedSubmission(self, pack)


def _end_task(number: int, frame: object) -> None:
    """The workers get SLURM's SIGTERM too. Ranks of DDP may then wait for each other for ever."""
    for worker in multiprocessing.active_children():
        worker.join(0 if among_slurm_tasks() else CLOSING_SECONDS)
    os._exit(128 + number)
