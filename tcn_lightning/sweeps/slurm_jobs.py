"""What SLURM and its logs say of the job that holds a run. It needs no accounting, nor submitit."""

import pickletools
import re
from contextlib import suppress
from pathlib import Path

from tcn_lightning.runs.folder import RunFolder

NOTE = ".slurm-job"  # in a run folder: the job that it was last submitted in
LOGS = ".slurm"  # in a sweep folder
OUT_OF_MEMORY = re.compile(rb"exceeded memory limit|oom.kill", re.IGNORECASE)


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
