"""What SLURM and its logs say of the job that holds a run. It needs no accounting, nor submitit."""

import os
import pickletools
import re
import subprocess
from contextlib import suppress
from pathlib import Path

from tcn_lightning.runs.folder import RunFolder

NOTE = ".slurm-job"  # in a run folder: the job that it was last submitted in
LOGS = ".slurm"  # in a sweep folder
FILTERS = ("SQUEUE_", "SINFO_", "SCONTROL_", "SLURM_CLUSTERS")  # variables that would hide jobs
OUT_OF_MEMORY = re.compile(rb"exceeded memory limit|oom.kill", re.IGNORECASE)


def ask(*command: str) -> str | None:
    """What a SLURM command prints; None if it is missing or gets no answer."""
    unfiltered = {name: text for name, text in os.environ.items() if not name.startswith(FILTERS)}
    try:
        done = subprocess.run(command, capture_output=True, text=True, env=unfiltered, check=False)
    except OSError:
        return None
    return done.stdout if done.returncode == 0 else None


def queued() -> dict[str, str] | None:
    """The state of each of our jobs that has not ended, hidden partitions included."""
    listed = ask("squeue", "--me", "--all", "--noheader", "--array", "--format=%i %T")
    return None if listed is None else dict(re.findall(r"^(\S+) (\S+)$", listed, re.MULTILINE))


def job_of(run: RunFolder) -> str | None:
    try:
        job = (run.path / NOTE).read_text(errors="replace").strip()
    except FileNotFoundError:
        return None
    return job if re.fullmatch(r"\d+(_\d+)?", job) else None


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
