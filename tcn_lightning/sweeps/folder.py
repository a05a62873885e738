"""A sweep folder: run folders, and sweep.json, which lists every job ever planned there."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock
from pydantic import Field, ValidationError

from tcn_lightning.atomic import write_text
from tcn_lightning.errors import UserError
from tcn_lightning.runs.folder import RunFolder, read_json, require_flock
from tcn_lightning.runs.folds import Folds
from tcn_lightning.runs.outputs import REPORT
from tcn_lightning.settings import Strict
from tcn_lightning.storage.formats import FORMAT, check_format
from tcn_lightning.storage.migration import migrated_jobs
from tcn_lightning.sweeps.states import State, states_of


class Entry(Strict):
    name: str = Field(pattern=r"^\w[\w.-]*$")  # of its run folder
    settings: dict[str, Any]
    commands: dict[int, str]  # one per result, by the epoch of score_at; 0 without it
    fold_of: str | None = None  # the name of the ordinary run that it cross-validates
    eliminated: bool = False  # by successive halving
    format: int = FORMAT  # of the release that planned it


@dataclass(frozen=True)
class SweepFolder:
    path: Path

    @classmethod
    def located(cls, sweep: Path) -> "SweepFolder":
        """By its path, or by its name under outputs/."""
        named = "outputs" / sweep
        return cls(named if named.exists() and not sweep.exists() else sweep)

    @property
    def plan(self) -> Path:
        return self.path / "sweep.json"

    def run(self, entry: Entry) -> RunFolder:
        return RunFolder(self.path / entry.name)

    def folds(self, entries: Iterable[Entry]) -> Folds:
        return Folds([self.run(entry) for entry in entries])

    def folds_by_run(self) -> dict[tuple[str, int], Folds]:
        """By the run that they cross-validate, and their count."""
        found: dict[tuple[str, int], list[Entry]] = {}
        for entry in sorted(self.entries(), key=lambda entry: entry.settings.get("fold") or 0):
            if entry.fold_of:
                found.setdefault((entry.fold_of, entry.settings["folds"]), []).append(entry)
        return {key: self.folds(entries) for key, entries in found.items()}

    def states(self, entries: Sequence[Entry]) -> list[State]:
        found = states_of([self.run(entry) for entry in entries])
        return [
            State("eliminated") if e.eliminated and s.status not in ("finished", "running") else s
            for e, s in zip(entries, found, strict=True)
        ]

    def entries(self) -> list[Entry]:
        if not self.plan.exists():
            raise UserError(f"{self.path} is not a sweep folder: it has no sweep.json.")
        stored = read_json(self.plan)
        check_format(stored.get("format"), self.plan)
        try:
            return [Entry.model_validate(entry) for entry in migrated_jobs(stored)]
        except (KeyError, TypeError, ValidationError):
            raise UserError(f"{self.plan} is damaged. Delete it and run the sweep again.") from None

    def check_free(self) -> None:
        """Refuse a folder in which a sweep would write over the user's files."""
        if self.plan.exists():
            REPORT.refuse_foreign(self.path)
        else:
            REPORT.check(self.path)

    def record(self, entries: Iterable[Entry]) -> None:
        """Add entries to those of earlier and of simultaneous launches."""
        self.path.mkdir(parents=True, exist_ok=True)
        require_flock(self.path)
        with FileLock(self.path / ".sweep.lock"):
            known = self.entries() if self.plan.exists() else []
            merged = {entry.name: entry.model_dump(mode="json") for entry in (*known, *entries)}
            plan = {"format": FORMAT, "jobs": list(merged.values())}
            write_text(self.plan, json.dumps(plan, indent=1) + "\n")
