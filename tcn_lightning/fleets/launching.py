"""Running the shards of `predict` or `evaluate` as processes or as SLURM jobs."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import yaml

from tcn_lightning.atomic import write_text
from tcn_lightning.config.defaults import CONF
from tcn_lightning.console import log
from tcn_lightning.errors import UserError, import_extra, listing, suggest
from tcn_lightning.fleets.parts import PartsFolder
from tcn_lightning.launchers.sbatch import Resources, job_options, outside_allocation
from tcn_lightning.launchers.slurm_queue import queued
from tcn_lightning.launchers.workers import (
    check_count,
    usable_cores,
    visible_gpus,
    worker_environments,
)

OF_TRAINING = ("_target_", "runs_per_gpu", "runs_per_job", "max_array_size")
OURS = ("wait", "max_running", "poll_seconds", "max_requeues")
ANY_GPU = ("gpu", "cuda", "auto")
NOT_PASSED = ("out=", "parts=", "hydra/launcher=", "hydra.launcher.")


def launcher(
    name: str, given: Mapping[str, Any], device: str
) -> tuple[int, Callable[[PartsFolder, Sequence[str]], None]]:
    """The fewest parts that keep it busy, and what runs the pending ones."""
    keys = yaml.safe_load((CONF / f"hydra/launcher/{name}.yaml").read_text())
    keys = {key: value for key, value in keys.items() if key not in OF_TRAINING}
    for key, value in given.items():
        if key not in keys:
            raise UserError(f"Unknown key hydra.launcher.{key}. {suggest(key, keys)}")
        whole = isinstance(value, str) and value.isdigit()
        keys[key] = int(value) if whole else {"true": True, "false": False}.get(str(value), value)
    if name == "parallel":
        gpus = visible_gpus() if device in ANY_GPU else []
        environments = worker_environments(keys["workers"], 1, gpus, usable_cores())
        return len(environments), partial(_as_processes, environments)
    for key in ("max_running", "cpus_per_task", "poll_seconds"):
        check_count(key, keys[key])
    resources = Resources(1, 1, None if device in ("cpu", "auto") else 1)
    return 1 + (keys["max_running"] > 1), partial(_on_slurm, keys, resources)


def _commands(folder: PartsFolder, words: Sequence[str], most: int) -> dict[int, list[str]]:
    """Of the shards that have work left."""
    count = min(most, len(folder.parts))
    start = [sys.executable, "-m", f"tcn_lightning.{words[0]}", f"parts={folder.path.parent}"]
    start += [word for word in words[1:] if not word.startswith(NOT_PASSED)]
    # A lone shard would be the whole job, and write the result. One of two serves as well.
    count = max(count, 2)
    shards = [(at, count) for at in range(1, count + 1)]
    return {x[0]: [*start, f"shard={x[0]}/{x[1]}"] for x in shards if folder.pending(x)}


def _as_processes(
    environments: list[dict[str, str]], folder: PartsFolder, words: Sequence[str]
) -> None:
    if len(environments) == 1:  # this process is that worker
        return
    commands = _commands(folder, words, len(environments))
    processes = []
    log.info(f"Running {len(commands):,} shards; each logs to a file in {folder.path}")
    try:
        for (shard, command), own in zip(commands.items(), environments, strict=False):
            with (folder.path / f"shard{shard}.log").open("wb") as file:
                env = os.environ | own
                processes.append(subprocess.Popen(command, env=env, stdout=file, stderr=file))
        for process in processes:
            process.wait()
    finally:
        for process in processes:
            process.kill()
    _check_done(folder)


class _Requeued:
    """submitit calls `checkpoint` at the time limit. The shard then skips its finished parts."""

    def __call__(self, command: list[str]) -> None:
        subprocess.run(command, check=True)

    def checkpoint(self, command: list[str]) -> Any:
        return import_extra("submitit", "slurm").helpers.DelayedSubmission(self, command)


def _on_slurm(
    keys: dict[str, Any], resources: Resources, folder: PartsFolder, words: Sequence[str]
) -> None:
    queue = queued() if shutil.which("sbatch") else None
    note = folder.path / "slurm-jobs"
    if queue is None:
        raise UserError(
            "SLURM does not answer here (sbatch, squeue). Run this on a cluster's login node, "
            "or use hydra/launcher=parallel."
        )
    jobs = set(note.read_text().split()) & queue.keys() if note.exists() else set()
    if not jobs and (commands := _commands(folder, words, keys["max_running"])):
        jobs = _submit(keys, resources, folder, list(commands.values()))
        write_text(note, "\n".join(jobs))
        log.info(f"Submitted {len(jobs):,} shards; their logs are in {folder.path}")
    if jobs and not keys["wait"]:
        log.info("Once they have ended, the same command joins their results.")
        sys.exit(0)
    while jobs:
        time.sleep(keys["poll_seconds"])
        jobs = jobs if (queue := queued()) is None else jobs & queue.keys()
    _check_done(folder)


def _submit(
    keys: dict[str, Any], resources: Resources, folder: PartsFolder, commands: list[list[str]]
) -> set[str]:
    submitit = import_extra("submitit", "slurm")
    given = {key: x for key, x in keys.items() if key not in OURS and x is not None}
    options = job_options(given, resources) | {"array_parallelism": keys["max_running"]}
    executor = submitit.SlurmExecutor(folder.path, keys["max_requeues"])
    try:
        executor.update_parameters(**options)
        with outside_allocation():
            return {job.job_id for job in executor.map_array(_Requeued(), commands)}
    except (ValueError, submitit.core.utils.FailedJobError) as error:
        raise UserError(f"SLURM refused the jobs: {error} Check hydra.launcher.*.") from None


def _check_done(folder: PartsFolder) -> None:
    if not (pending := folder.pending()):
        return
    logs = [*folder.path.glob("*.log"), *folder.path.glob("*_log.out")]
    lines = (x for path in logs for x in path.read_text(errors="replace").splitlines())
    cause = next((f" ({x[7:].rstrip('.')})" for x in lines if x.startswith("error: ")), "")
    raise UserError(
        f"The parts {listing(at + 1 for at in pending)} did not finish{cause}. The logs are in "
        f"{folder.path}, and the same command goes on."
    )
