"""Which series a source holds, and in which files. It takes far less than reading them does."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from tcn_lightning.data.cadence import Seconds
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.files import selection
from tcn_lightning.reading.files.paths import Locations, files_of, paths_of
from tcn_lightning.reading.files.selection import Selection
from tcn_lightning.reading.files.sources import File

VALUES_AT_ONCE = 10_000_000  # of a sample or a part, which then takes about 1 GB
BYTES_OF_A_VALUE = {".csv": 8, ".tsv": 8, ".txt": 8}  # at the least; a packed file may need just 1


def _columns(spec: ReadingSpec) -> int:
    return max(len(spec.target), 1) + len(spec.past) + len(spec.future)


def most_values(source: Locations, spec: ReadingSpec) -> int:
    """A quick upper estimate; 0 for a source that cannot be divided by series."""
    if not spec.series or spec.wide or spec.layout:
        return 0
    total = 0
    for path in filter(lambda path: path.is_file(), paths_of(source)):
        with selection.parquet_of(File.at(path), spec) as parquet:
            rows = parquet and parquet.metadata.num_rows * _columns(spec)
        total += rows or path.stat().st_size // BYTES_OF_A_VALUE.get(path.suffix.lower(), 1)
    return total


@dataclass(frozen=True)
class SeriesIndex:
    source: Locations
    values: dict[str, int]  # of each series, in the order of the files
    files: dict[str, list[str]]

    @classmethod
    def of(cls, source: Locations, spec: ReadingSpec) -> "SeriesIndex":
        values = Counter[str]()
        files = defaultdict(list)
        with ExitStack() as archives:
            found = files_of(source, spec, archives)
            for file in tqdm(found, "counting", unit="file", delay=2, leave=False, disable=None):
                rows = Counter[str]()
                for places, names in _series_by_row(file, spec):
                    rows += dict(zip(names, np.bincount(places).tolist(), strict=False))
                for name in rows.keys() & spec.only if spec.only else rows:
                    values[name] += rows[name] * _columns(spec)
                    files[name].append(file.name)
        return cls(source, dict(values), dict(files))

    def selection(self, series: Sequence[str]) -> Selection:
        files = frozenset(file for name in series for file in self.files[name])
        return Selection(self.source, files, frozenset(series))

    def sample(self, count: int | None, seed: int) -> list[str]:
        """Without a `count`, as many as fit. The order does not depend on the other series."""
        drawn = sorted(self.values, key=lambda x: hashlib.sha256(f"{seed} {x}".encode()).digest())
        fit = np.cumsum([self.values[name] for name in drawn]) <= VALUES_AT_ONCE
        return drawn[: count or max(int(fit.sum()), 1)]

    def parts(self, shards: int) -> list[list[str]]:
        """Of about equal size, and as many for each shard. Neighbours share their files."""
        sizes = np.array(list(self.values.values()))
        count = shards * -(-int(sizes.sum()) // (VALUES_AT_ONCE * shards))
        places = (sizes.cumsum() - sizes / 2) * count // sizes.sum()
        names = np.array(list(self.values), object)
        return [names[places == at].tolist() for at in np.unique(places)]


def index_to_sample(source: Locations, spec: ReadingSpec) -> SeriesIndex | None:
    """None if training reads all series. It takes a bounded number of steps anyway."""
    counted = isinstance(spec.sample, int)
    size = most_values(source, spec)
    if counted and not size:
        raise UserError("dataset.sample draws among the names in dataset.series. Name that column.")
    if spec.sample and not spec.only and (counted or size > VALUES_AT_ONCE):
        return SeriesIndex.of(source, spec)
    return None


def _series_by_row(file: File, spec: ReadingSpec) -> Iterator[tuple[Seconds, tuple[str, ...]]]:
    with selection.parquet_of(file, spec) as parquet:
        if parquet:
            schema = parquet.schema_arrow
            columns = selection.series_columns(schema, spec)
            columns = columns if len(columns) == len(spec.series) else schema.names
            for batch in parquet.iter_batches(selection.ROWS_AT_ONCE, columns=columns):
                yield selection.series_of_batch(batch, file.name, spec)
            return
    for table in selection.selected_tables(file, spec, Selection(())):
        yield selection.series_in(table, spec)
