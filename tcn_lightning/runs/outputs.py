"""Where a command may write: never over its input, a part of a run, or a file of the user's."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from tcn_lightning.atomic import behind_links, move_files, staging, write_text
from tcn_lightning.errors import UserError, listing
from tcn_lightning.runs.folder import RunFolder, is_part, refuse_inputs

RECORD = ".tcn-lightning.json"  # in a folder of results: the hashes of the files that we wrote
REPORT_FILES = ("results.csv", "report.html", "comparison.csv", "comparison.png")
SWEEP_FILES = ("sweep.json", "optuna.log", *REPORT_FILES)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path] = ()) -> None:
    """For files that the user has named, and which may so be replaced."""
    paths = [path for path in outputs if path]
    refuse_inputs(paths, inputs)
    for at, path in enumerate(paths):
        if behind_links(path) in map(behind_links, paths[:at]):
            raise UserError(f"Two outputs would both be written to {path}. Rename one.")
        _refuse_parts(path)


def _refuse_parts(path: Path) -> None:
    """One that is not there yet too: a new refit.ckpt would become the run's model."""
    named = behind_links(path.parent) / path.name  # a part may itself be a link
    for place in (x for one in (named, behind_links(path)) for x in (one, *one.parents)):
        if is_part(place.name) and RunFolder(place.parent).is_run:
            kind = "run"
        elif place.name in SWEEP_FILES and (place.parent / "sweep.json").is_file():
            kind = "sweep"
        else:
            continue
        raise UserError(
            f"{path} would be a part of the {kind} in {place.parent}. Write to another place."
        )


def check_new_folder(path: Path) -> None:
    _refuse_parts(path)
    if path.exists() and (not path.is_dir() or any(_entries(path))):
        raise UserError(f"{path} exists already, and would be lost. Choose a new out=.")


def _entries(folder: Path) -> Iterator[Path]:
    """Without what a failed try has left."""
    return (x for x in folder.iterdir() if x.name != ".lock" and x.suffix != ".partial")


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@dataclass(frozen=True)
class ResultFiles:
    """What a command writes into a folder. It replaces only its own earlier results there."""

    names: Sequence[str]
    heading: tuple[str, str]  # a table and how it begins, for folders from before `RECORD`

    def check(self, folder: Path, inputs: Iterable[Path] = ()) -> None:
        if folder.exists() and not folder.is_dir():
            raise UserError(f"{folder} is a file, and these results need a folder. Name another.")
        check_outputs([folder / name for name in self.names], inputs)
        if foreign := self._foreign(folder):
            raise UserError(
                f"{folder} holds {listing(foreign)}, which we did not write or which has changed "
                "since. Move that away, or choose another folder."
            )

    def _foreign(self, folder: Path) -> list[str]:
        present = [name for name in self.names if os.path.lexists(folder / name)]
        if not (folder / RECORD).exists():
            with suppress(OSError), (folder / self.heading[0]).open("rb") as table:
                return [] if table.readline().startswith(self.heading[1].encode()) else present
            return present
        known = _recorded(folder)
        files = {name: folder / name for name in present if (folder / name).exists()}
        return [
            name
            for name, path in files.items()
            if not path.is_file() or _digest(path) not in known.get(name, ())
        ]

    @contextmanager
    def writing(self, folder: Path) -> Iterator[Path]:
        """A scratch folder. Only once the block has succeeded do its files replace the old ones."""
        with staging(folder) as scratch:
            yield scratch
            if not (new := {path.name: _digest(path) for path in scratch.iterdir()}):
                return
            self.check(folder)
            old = {x: _digest(folder / x) for x in self.names if (folder / x).is_file()}
            # Both are noted first, so that a kill leaves no file that looks like the user's.
            both = {x: [one[x] for one in (old, new) if x in one] for x in old | new}
            write_text(folder / RECORD, json.dumps({**_recorded(folder), **both}, indent=1))
            move_files(scratch, folder)
            for stale in old.keys() - new.keys():
                (folder / stale).unlink()


def _recorded(folder: Path) -> Mapping[str, list[str]]:
    with suppress(FileNotFoundError, ValueError, TypeError):
        return dict(json.loads((folder / RECORD).read_bytes()))
    return {}


REPORT = ResultFiles(REPORT_FILES, ("results.csv", "run,status,task,"))
