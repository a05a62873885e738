"""Where a command may write: never over its input, a part of a run, or a file of the user's."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tcn_lightning.atomic import SCRATCH, behind_links, move_files, staging
from tcn_lightning.errors import UserError, listing
from tcn_lightning.runs.folder import RunFolder, is_part, refuse_inputs

PICTURE = b"Matplotlib version"
ENDS = 2**15  # bytes


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path] = ()) -> None:
    """For files that the user has named, and which may so be replaced."""
    paths = [path for path in outputs if path]
    refuse_inputs(paths, inputs)
    for at, path in enumerate(paths):
        if behind_links(path) in map(behind_links, paths[:at]):
            raise UserError(f"Two outputs would both be written to {path}. Rename one.")
        _refuse_parts(path)


def _refuse_parts(path: Path) -> None:
    """Even a part that does not exist yet: a new refit.ckpt would become the run's model."""
    named = behind_links(path.parent) / path.name  # a part may itself be a link
    target = behind_links(path)
    for place in (named, *named.parents, target, *target.parents):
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
    return (x for x in folder.iterdir() if x.name != ".lock" and not SCRATCH.fullmatch(x.name))


@dataclass(frozen=True)
class ResultFiles:
    """What a command writes into a folder. It replaces only its own earlier results there."""

    marks: Mapping[str, bytes]  # of each file, a pattern that shows it to be ours

    def check(self, folder: Path, inputs: Iterable[Path] = ()) -> None:
        if folder.exists() and not folder.is_dir():
            raise UserError(f"{folder} is a file, and these results need a folder. Name another.")
        check_outputs([folder / name for name in self.marks], inputs)
        self.refuse_foreign(folder)

    def refuse_foreign(self, folder: Path) -> None:
        present = [name for name in self.marks if (folder / name).exists()]
        ours = [name for name in present if re.search(self.marks[name], _ends_of(folder / name))]
        if all(self.marks[name] == PICTURE for name in ours):  # anyone may use matplotlib
            ours = []
        if foreign := [name for name in present if name not in ours]:
            raise UserError(
                f"{folder} holds {listing(foreign)}, which would be replaced but is no result of "
                "this command. Move that away, or choose another folder."
            )

    @contextmanager
    def writing(self, folder: Path) -> Iterator[Path]:
        """A scratch folder. Only once the block has succeeded do its files replace the old ones."""
        with staging(folder) as scratch:
            yield scratch
            self.refuse_foreign(folder)
            move_files(scratch, folder)


def _ends_of(path: Path) -> bytes:
    """A table has its headings at the start, and a Parquet file at the end."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        start = file.read(ENDS)
        file.seek(max(path.stat().st_size - ENDS, len(start)))
        return (start + file.read()).replace(b'"', b"")  # a table may quote all its cells


REPORT = ResultFiles(
    {
        "results.csv": b"^run,status,task,",
        "report.html": rb"</h1>\s*<p>[\d,]+ results:",
        "folds.csv": b"^run,status,task,",
        "comparison.csv": b"^run,task,",
        "comparison.png": PICTURE,
    }
)
SWEEP_FILES = ("sweep.json", "optuna.log", *REPORT.marks)
