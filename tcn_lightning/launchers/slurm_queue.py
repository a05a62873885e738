"""Asking SLURM about its queue."""

import os
import re
import subprocess
from pathlib import Path

FILTERS = ("SQUEUE_", "SINFO_", "SCONTROL_", "SLURM_CLUSTERS")  # variables that would hide jobs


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


def job_in(note: Path) -> str | None:
    """The id of a job, as it was noted at submission."""
    try:
        job = note.read_text(errors="replace").strip()
    except FileNotFoundError:
        return None
    return job if re.fullmatch(r"\d+(_\d+)?", job) else None
