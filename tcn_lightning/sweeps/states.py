"""The state of a sweep's runs, however they ended, and whether or not a launch waits for them."""

import os
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tcn_lightning.atomic import write_text
from tcn_lightning.console import log
from tcn_lightning.launchers.slurm_queue import job_in, queued
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.sweeps.slurm_jobs import NOTE, why_lost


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
