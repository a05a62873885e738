"""The state of a sweep's runs, however they ended, and whether or not a launch waits for them."""

import os
import pickletools
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tcn_lightning.atomic import write_text
from tcn_lightning.console import log
from tcn_lightning.launchers.slurm_queue import job_in, queued
from tcn_lightning.runs.folder import RunFolder

NOTE = ".slurm-job"  # in a run folder: the job that it was last submitted in
LOGS = ".slurm"  # in a sweep folder
OUT_OF_MEMORY = re.compile(rb"exceeded memory limit|oom.kill", re.IGNORECASE)


class State(NamedTuple):
    status: str
    error: str | None = None


def states_of(runs: Sequence[RunFolder]) -> list[State]:
    # In this order, a job that is submitted or ends meanwhile is not taken for lost.
    jobs = [None if run.finished else _own_job(run) for run in runs]
    queue = queued() if any(jobs) else {}
    if queue is None:
        log.warning("SLURM does not answer, so a queued or lost job may show as interrupted.")
        return [_state(run, None, {}) for run in runs]
    return [_state(run, job, queue) for run, job in zip(runs, jobs, strict=True)]


def _own_job(run: RunFolder) -> str | None:
    """A site may hide other users' jobs, which would then look lost."""
    try:
        own = os.name == "posix" and (run.path / NOTE).stat().st_uid == os.getuid()
    except FileNotFoundError:
        return None
    return job_in(run.path / NOTE) if own else None


def _state(run: RunFolder, job: str | None, queue: Mapping[str, str]) -> State:
    if not run.finished and run.busy:
        return State("running")
    if run.finished:  # perhaps only just
        return State("finished")
    requeued = queue.get(job or "") == "PENDING"  # and so tries a failed run again
    if run.error.exists() and not requeued:
        return State("failed", failure_reason(run))
    if job in queue:
        return State("pending")
    if job and (reason := why_lost(run, job)):
        return State("failed", reason)
    return State("interrupted" if (run.path / "config.yaml").exists() else "pending")


def failure_reason(run: RunFolder) -> str:
    """error.txt begins with the reason; the traceback follows a blank line."""
    try:
        return " ".join(run.error.read_text(errors="replace").split("\n\n")[0].split())
    except FileNotFoundError:
        return ""


def record_death(run: RunFolder, reason: str) -> None:
    """For a run that was killed, and so could not say so itself."""
    if not (run.busy or run.finished or run.error.exists()):
        write_text(run.error, f"{reason}\n")


def why_lost(run: RunFolder, job: str) -> str | None:
    """For a job that has left the queue. None if it ended well, as it does for a paused run."""
    logs = run.path.parent / LOGS / job
    if _result(logs / f"{job}_0_result.pkl")[:1] == ["success"]:
        return None
    if any(OUT_OF_MEMORY.search(path.read_bytes()) for path in logs.glob("*_log.out")):
        return f"SLURM job {job} ran out of memory. Raise hydra.launcher.mem; see {logs}"
    for path in sorted(logs.glob("*_result.pkl")):
        match _result(path):
            case ["error", traceback]:
                return f"SLURM job {job} failed ({traceback.splitlines()[-1]}); see {logs}"
    return f"SLURM job {job} was cancelled or lost; see {logs}"


def _result(path: Path) -> list[str]:
    """The texts in submitit's pickle, its status first. Loading a stranger's could run code."""
    with suppress(OSError, ValueError):
        return [x for _, x, _ in pickletools.genops(path.read_bytes()) if isinstance(x, str) and x]
    return []
