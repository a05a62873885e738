"""The loop over a source's parts that each fit into memory, and the folder where results wait."""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from tcn_lightning.atomic import replacing, write_text
from tcn_lightning.console import log
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.task import Task
from tcn_lightning.errors import NoSeriesError, UserError
from tcn_lightning.inference.request import Request
from tcn_lightning.inference.status import Skipped
from tcn_lightning.reading.files import series_index
from tcn_lightning.reading.files.concat import Source
from tcn_lightning.reading.files.frames import as_frame
from tcn_lightning.reading.files.paths import Locations
from tcn_lightning.reading.files.selection import Selection
from tcn_lightning.reading.files.series_index import SeriesIndex, most_values
from tcn_lightning.reading.read import new_data_spec
from tcn_lightning.writing import Keep, TableWriter

Result = dict[str, Array]
Compute = Callable[["Source | Selection", Keep | None, Skipped], Result]
Shard = tuple[int, int]  # this one, from 1, and how many there are
WHOLE: Shard = 1, 1
ROWS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Job:
    """Who computes the parts, and where. By default this process, in a temporary folder."""

    root: Path | None = None
    name: str = "parts"  # of its folder in `root`
    shard: Shard = WHOLE
    shared: bool = False  # other jobs use that folder too, so it stays
    joins: bool = True  # or else it only fills the folder
    fewest_parts: int = 1
    launch: Callable[["PartsFolder"], None] | None = None  # has other processes compute them


def by_parts(
    compute: Compute, task: Task, data: Source, asked: Request, keep: Keep | None, job: Job
) -> tuple[list[Result], Skipped]:
    """What `compute` returns for the whole data or for each part, and the series that it skips.

    Either way its forecasts reach `keep`. The job's folder outlasts a failure, to resume from.
    """
    skipped = Skipped()
    if as_frame(data) is not None:
        return [compute(data, keep, skipped)], skipped
    whole = Selection(cast(Locations, data))
    parts = [] if asked.needs_all_series else _parts_of(whole.source, task, asked, job)
    if not parts:
        return [compute(whole, keep, skipped)], skipped
    with nullcontext(job.root) if job.root else tempfile.TemporaryDirectory() as root:
        folder = PartsFolder(Path(root, job.name), parts)
        folder.store_plan()
        if job.launch:
            job.launch(folder)
        done = folder.complete(job.shard, compute, with_forecasts=bool(keep) or job.shared)
        if not job.joins:
            return [], skipped
        if keep:
            for frame in folder.forecasts(done):
                keep(frame)
        results = [folder.result(at) for at in done]
        skipped = folder.skipped(job.shard)
        if not job.shared:
            folder.remove()
        return results, skipped


def _parts_of(source: Locations, task: Task, asked: Request, job: Job) -> list[Selection]:
    """No parts if the source is small. The first job divides it, and later ones keep to that."""
    if job.root:
        with suppress(OSError, ValueError, TypeError):
            plan = json.loads((job.root / job.name / "parts.json").read_text())
            return [Selection(source, frozenset(files), frozenset(names)) for files, names in plan]
    spec = new_data_spec(task, asked.dataset)
    size = most_values(source, spec)
    if job.fewest_parts > 1 and not size:
        raise UserError("Only the series of a dataset.series column can be divided among shards.")
    if job.fewest_parts == 1 and size <= series_index.VALUES_AT_ONCE:
        return []
    index = SeriesIndex.of(source, spec)
    if not index.values:
        return []  # the reader says what is wrong
    return [index.selection(series) for series in index.parts(job.fewest_parts)]


@dataclass(frozen=True)
class PartsFolder:
    """Each part writes its files, and then its mark: empty, or why it was skipped."""

    path: Path
    parts: list[Selection]

    def store_plan(self) -> None:
        if not (self.path / "parts.json").exists():
            plan = [[sorted(part.files or ()), sorted(part.series or ())] for part in self.parts]
            write_text(self.path / "parts.json", json.dumps(plan))

    def pending(self, shard: Shard = WHOLE) -> list[int]:
        return [at for at in self._numbers(shard) if not self._file(at, "done").exists()]

    def complete(self, shard: Shard, compute: Compute, with_forecasts: bool) -> list[int]:
        """Compute what the shard still lacks. Returns its parts that have results.

        A part of which no series can be forecast is skipped, unless all are like that.
        """
        own = self._numbers(shard)
        pending = self.pending(shard)
        if len(pending) < len(own):
            log.info(f"{len(own) - len(pending):,} of {len(own):,} parts are done already.")
        for at in pending:
            part = self.parts[at]
            log.info(f"Part {at + 1:,} of {len(self.parts):,}: {len(part.series or ()):,} series")
            refusal = ""
            skipped = Skipped()
            try:
                with TableWriter(self._file(at, "parquet")) as table:
                    result = compute(part, table.append if with_forecasts else None, skipped)
                with replacing(self._file(at, "npz")) as scratch, scratch.open("wb") as file:
                    np.savez(file, **cast(Any, result))
            except NoSeriesError as error:
                refusal = str(error)
                skipped = skipped or dict.fromkeys(sorted(part.series or ()), "short history")
            write_text(self._file(at, "skipped"), json.dumps(skipped))
            write_text(self._file(at, "done"), refusal)
        refusals = {at: self._file(at, "done").read_text(encoding="utf-8") for at in own}
        for at in filter(refusals.get, own):
            log.warning(f"Skipped the series of part {at + 1:,}. {refusals[at]}")
        if all(refusals.values()):
            if shard == WHOLE:
                raise NoSeriesError(refusals[0])
            log.info("This shard has no series to forecast.")
        return [at for at in own if not refusals[at]]

    def result(self, number: int) -> Result:
        with np.load(self._file(number, "npz")) as stored:
            return dict(stored)

    def skipped(self, shard: Shard) -> Skipped:
        lists = (json.loads(self._file(at, "skipped").read_text()) for at in self._numbers(shard))
        return {name: reason for one in lists for name, reason in one.items()}

    def forecasts(self, numbers: list[int]) -> Iterator[pd.DataFrame]:
        for at in numbers:
            with pq.ParquetFile(self._file(at, "parquet")) as file:
                for batch in file.iter_batches(ROWS_AT_ONCE):
                    frame = batch.to_pandas()
                    # Our times are in seconds, a unit that Parquet lacks.
                    times = frame.select_dtypes(["datetime", "datetimetz"])
                    yield frame.assign(**{name: frame[name].dt.as_unit("s") for name in times})

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        with suppress(OSError):  # it may hold other jobs
            self.path.parent.rmdir()

    def _numbers(self, shard: Shard) -> list[int]:
        count = len(self.parts)
        return [at for at in range(count) if at * shard[1] // count == shard[0] - 1]

    def _file(self, number: int, suffix: str) -> Path:
        return self.path / f"{number + 1:05}.{suffix}"
