"""A source as parts that each fit into memory, and the folder in which their results wait."""

import hashlib
import json
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from tcn_lightning.atomic import write_text
from tcn_lightning.console import log
from tcn_lightning.data.task import Task
from tcn_lightning.errors import NoSeriesError, UserError
from tcn_lightning.reading.files import series_index
from tcn_lightning.reading.files.paths import Locations
from tcn_lightning.reading.files.selection import Selection
from tcn_lightning.reading.files.series_index import SeriesIndex, most_values
from tcn_lightning.reading.read import new_data_spec

Result = TypeVar("Result")
Shard = tuple[int, int]  # this one, from 1, and how many there are
WHOLE: Shard = 1, 1


def parts_of(
    task: Task, source: Locations, options: Mapping[str, Any], shards: int = 1
) -> list[Selection]:
    """A lone part if the source is small."""
    size = most_values(source, new_data_spec(task, options))
    if shards > 1 and not size:
        raise UserError("Only the series of a dataset.series column can be divided among shards.")
    if shards == 1 and size <= series_index.VALUES_AT_ONCE:
        return [Selection(source)]
    found = SeriesIndex.of(source, new_data_spec(task, options))
    if not found.values:
        return [Selection(source)]  # the reader says what is wrong
    return [found.selection(series) for series in found.parts(shards)]


def results_of(parts: list[Selection], compute: Callable[[Selection], Result]) -> Iterator[Result]:
    """A part of which no series can be forecast is skipped, unless all are like that."""
    refusals = []
    for part in parts:
        try:
            yield compute(part)
        except NoSeriesError as error:
            refusals.append(str(error))
            if len(refusals) == len(parts):
                raise
            log.warning(f"Skipped {len(part.series or ()):,} series. {error}")


def fingerprint(paths: list[Path], settings: object) -> str:
    """Other files or settings make another job, whose results must not be mixed with these."""
    versions = [(str(x.absolute()), x.stat().st_size, x.stat().st_mtime_ns) for x in paths]
    return hashlib.sha256(repr((versions, settings)).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class PartsFolder:
    """Each part writes its files, and then its mark: empty, or why it was skipped."""

    path: Path
    parts: list[Selection]

    @classmethod
    def open(
        cls, path: Path, source: Locations, plan: Callable[[], list[Selection]]
    ) -> "PartsFolder":
        """The first job divides the source, and later ones keep to that."""
        with suppress(OSError, ValueError, TypeError):
            stored = json.loads((path / "parts.json").read_text())
            return cls(path, [Selection(source, frozenset(a), frozenset(b)) for a, b in stored])
        return cls(path, plan())

    def store_plan(self) -> None:
        if not (self.path / "parts.json").exists():
            stored = [[sorted(part.files or ()), sorted(part.series or ())] for part in self.parts]
            write_text(self.path / "parts.json", json.dumps(stored))

    def numbers(self, shard: Shard = WHOLE) -> list[int]:
        count = len(self.parts)
        return [at for at in range(count) if at * shard[1] // count == shard[0] - 1]

    def file(self, number: int, suffix: str) -> Path:
        return self.path / f"{number + 1:05}.{suffix}"

    def pending(self, shard: Shard = WHOLE) -> list[int]:
        return [at for at in self.numbers(shard) if not self.file(at, "done").exists()]

    def complete(self, shard: Shard, compute: Callable[[int], None]) -> list[int]:
        """Compute what the shard still lacks. Returns its parts that have results."""
        own = self.numbers(shard)
        pending = self.pending(shard)
        if len(pending) < len(own):
            log.info(f"{len(own) - len(pending):,} of {len(own):,} parts are done already.")
        for at in pending:
            series = len(self.parts[at].series or ())
            refusal = ""
            log.info(f"Part {at + 1:,} of {len(self.parts):,}: {series:,} series")
            try:
                compute(at)
            except NoSeriesError as error:
                refusal = str(error)
            write_text(self.file(at, "done"), refusal)
        refusals = {at: self.file(at, "done").read_text(encoding="utf-8") for at in own}
        for at in filter(refusals.get, own):
            log.warning(f"Skipped the series of part {at + 1:,}. {refusals[at]}")
        if shard == WHOLE and all(refusals.values()):
            raise UserError(refusals[0])
        return [at for at in own if not refusals[at]]

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        with suppress(OSError):  # it may hold other jobs
            self.path.parent.rmdir()
