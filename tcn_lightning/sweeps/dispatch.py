"""Handing unfinished jobs to a Hydra launcher, and learning from their folders how they ended."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hydra.core.utils import JobStatus
from hydra.plugins.launcher import Launcher

from tcn_lightning.config.overrides import parse_override, quoted
from tcn_lightning.console import log
from tcn_lightning.errors import UserError
from tcn_lightning.reports.tables import show
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.runs.folds import named_for_a_fold
from tcn_lightning.sweeps.folder import SweepFolder
from tcn_lightning.sweeps.planning import Job
from tcn_lightning.sweeps.states import NOTE, failure_reason, record_death
from tcn_lightning.training.mlflow_store import create_stores

Overrides = Sequence[str]


@dataclass
class Dispatcher:
    folder: SweepFolder
    launcher: Launcher

    @property
    def waits(self) -> bool:
        """Whether the launcher returns only once its jobs have ended."""
        return getattr(self.launcher, "waits", True)

    def run(self, jobs: Sequence[Job]) -> None:
        """Run the jobs that are neither finished nor running."""
        self.folder.record(job.entry for job in jobs)
        left = self._start(jobs, first=True)
        while self.waits and left:
            log.info(f"Waiting for {len(left):,} jobs that another launch is running.")
            while any(self.folder.run(job.entry).busy for job in left):
                time.sleep(1)
            left = self._start(left, first=False)

    def _start(self, jobs: Sequence[Job], first: bool) -> list[Job]:
        """Returns the jobs that another launch has. Only old failures are tried again."""
        todo = []
        elsewhere = []
        for job, state in zip(jobs, self.folder.states([j.entry for j in jobs]), strict=True):
            if state.status == "running":
                elsewhere.append(job)
            elif state.status != "finished" and (first or state.status != "failed"):
                todo.append(job)
                run = self.folder.run(job.entry)
                if state.status == "failed":  # its SLURM job may live on, but has passed it
                    (run.path / NOTE).unlink(missing_ok=True)
                run.error.unlink(missing_ok=True)
        if first and len(todo) < len(jobs):
            log.info(f"Skipping {len(jobs) - len(todo):,} jobs that are finished or running.")
        if todo:
            self._launch(todo)
        return elsewhere + [job for job in todo if self.folder.run(job.entry).busy]

    def _launch(self, todo: Sequence[Job]) -> None:
        create_stores(job.config["logger"] for job in todo)
        overrides = [
            [
                *job.overrides,
                f"hydra.sweep.dir={quoted(str(self.folder.path.absolute()))}",
                f"hydra.sweep.subdir={quoted(job.entry.name)}",
                f"hydra.job.name={quoted(job.label)}",
            ]
            for job in todo
        ]
        # Our own launchers return nothing. They write a failure down at once, for `report`.
        for job, outcome in zip(todo, self.launcher.launch(overrides, 0), strict=False):
            if outcome.status == JobStatus.FAILED:
                record_death(self.folder.run(job.entry), str(outcome._return_value))

    def require_waiting(self, search: str) -> None:
        if not self.waits:
            raise UserError(
                f"sweep.search={search} needs results, so it needs hydra.launcher.wait=true."
            )


def with_override(job: Job, override: str) -> Job:
    """For one launch; the job keeps its name."""
    return replace(job, overrides=[*job.overrides, override])


def _job_setting(overrides: Overrides, key: str) -> str:
    """One of the values that the dispatcher added to a job's overrides."""
    last = next(word for word in reversed(overrides) if word.startswith(f"{key}="))
    return str(parse_override(last).value())


def job_folder(overrides: Overrides) -> RunFolder:
    sweep, name = (_job_setting(overrides, f"hydra.sweep.{key}") for key in ("dir", "subdir"))
    return RunFolder(Path(sweep) / name)


def announce(overrides: Overrides, done: int, total: int) -> None:
    """One line for a job that has ended out of sight."""
    run = job_folder(overrides)
    if run.finished:
        metrics = run.metrics()
        score = "cv/wape" if "fold_start" in metrics else "val/wape"
        text = f"{score} {show(named_for_a_fold(metrics)[score])}"
    elif reason := failure_reason(run):
        text = f"failed: {reason}"
    else:
        text = "running elsewhere" if run.busy else "paused"
    label = _job_setting(overrides, "hydra.job.name")
    log.info(f"[{done:>{len(str(total))}}/{total}] {label}  {text}")
