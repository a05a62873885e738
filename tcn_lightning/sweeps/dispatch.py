"""Handing unfinished jobs to a Hydra launcher, and learning from their folders how they ended."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.launcher import Launcher

from tcn_lightning.atomic import write_text
from tcn_lightning.config.overrides import parse_override, quoted
from tcn_lightning.console import log
from tcn_lightning.errors import UserError
from tcn_lightning.reports.tables import show
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.sweeps.folder import SweepFolder, failure_reason
from tcn_lightning.sweeps.planning import Job


@dataclass
class Dispatcher:
    folder: SweepFolder
    launcher: Launcher

    def run(self, jobs: Sequence[Job], extra: Mapping[str, Sequence[str]] | None = None) -> None:
        """Run the jobs that are neither finished nor running. `extra` overrides go by name."""
        self.folder.record(job.entry for job in jobs)
        todo = [job for job in jobs if self.folder.status(job.entry) not in ("finished", "running")]
        if len(todo) < len(jobs):
            log.info(f"Skipping {len(jobs) - len(todo):,} jobs that are finished or running.")
        self._launch(todo, extra or {})
        while self.waits and (elsewhere := self._with_status(jobs, "running")):
            log.info(f"Waiting for {len(elsewhere):,} jobs that another launch is running.")
            while self._with_status(elsewhere, "running"):
                time.sleep(1)
            self._launch(self._with_status(elsewhere, "pending", "interrupted"), extra or {})

    @property
    def waits(self) -> bool:
        """Whether the launcher returns only once its jobs have ended."""
        return getattr(self.launcher, "waits", True)

    def _with_status(self, jobs: Sequence[Job], *states: str) -> list[Job]:
        return [job for job in jobs if self.folder.status(job.entry) in states]

    def _launch(self, todo: Sequence[Job], extra: Mapping[str, Sequence[str]]) -> None:
        if not todo:
            return
        for job in todo:
            self.folder.run(job.entry).error.unlink(missing_ok=True)
        overrides = [
            [
                *job.overrides,
                *extra.get(job.entry.name, ()),
                f"hydra.sweep.dir={quoted(str(self.folder.path.absolute()))}",
                f"hydra.sweep.subdir={quoted(job.entry.name)}",
                f"hydra.job.name={quoted(job.label)}",
            ]
            for job in todo
        ]
        for job, outcome in zip(todo, self.launcher.launch(overrides, 0), strict=True):
            # A job that was killed could not say so itself.
            silent = self.folder.status(job.entry) in ("pending", "interrupted")
            if outcome.status == JobStatus.FAILED and silent:
                write_text(self.folder.run(job.entry).error, f"{outcome._return_value}\n")

    def require_waiting(self, search: str) -> None:
        if not self.waits:
            raise UserError(
                f"sweep.search={search} needs results, so it needs hydra.launcher.wait=true."
            )


def job_setting(overrides: Sequence[str], key: str) -> str:
    """One of the values that the dispatcher added to a job's overrides."""
    return str(
        parse_override(next(o for o in reversed(overrides) if o.startswith(f"{key}="))).value()
    )


def job_folder(overrides: Sequence[str]) -> RunFolder:
    sweep, name = (job_setting(overrides, f"hydra.sweep.{key}") for key in ("dir", "subdir"))
    return RunFolder(Path(sweep) / name)


def outcome(overrides: Sequence[str], problem: str | None = None) -> JobReturn:
    status = JobStatus.FAILED if problem else JobStatus.COMPLETED
    return JobReturn(
        overrides=overrides, status=status, _return_value=problem and RuntimeError(problem)
    )


def announce(overrides: Sequence[str], done: int, total: int, problem: str | None) -> None:
    """One line for a job that has ended out of sight."""
    run = job_folder(overrides)
    if run.finished:
        text = f"val/wape {show(run.metrics()['val/wape'])}"
    elif reason := failure_reason(run) or problem:
        text = f"failed: {reason}"
    else:
        text = "running elsewhere" if run.busy else "paused"
    log.info(
        f"[{done:>{len(str(total))}}/{total}] {job_setting(overrides, 'hydra.job.name')}  {text}"
    )
