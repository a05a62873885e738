"""From a dataset's settings to its Panel."""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path

import pyarrow as pa

from tcn_lightning.data.panel import Panel
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.data.spec import DatasetSpec, PublishedFile
from tcn_lightning.datasets.download import locate
from tcn_lightning.datasets.layouts import LAYOUTS
from tcn_lightning.errors import UserError
from tcn_lightning.reading.assembly.assemble import assemble
from tcn_lightning.reading.cells.table import Table
from tcn_lightning.reading.files.concat import tables_of
from tcn_lightning.reading.files.frames import from_frame
from tcn_lightning.reading.files.paths import paths_of
from tcn_lightning.reading.files.sampling import samples
from tcn_lightning.reading.files.series_index import SeriesIndex
from tcn_lightning.reading.read import checked, files_read, panel_of, sampled_panel


def dataset_files(spec: DatasetSpec) -> list[Path]:
    """Downloading any that are missing."""
    if spec.path:
        return paths_of(spec.path)
    return [locate(spec.name, file, partial(_verify, file, spec.reading())) for file in spec.files]


def trained_on(spec: DatasetSpec) -> list[Path]:
    """The user's files of a run, as far as they are still there. Models may lie among them."""
    paths = [spec.path] if isinstance(spec.path, str) else spec.path or ()
    return [x for x in files_read(spec, paths) if x.suffix not in (".ckpt", ".rows", ".onnx")]


def load_panel(spec: DatasetSpec) -> Panel:
    """The dataset's panel, from its first measured value to its last."""
    if not (paths := dataset_files(spec)):
        raise UserError("Name the file to read: dataset.path=load.csv")
    read = [*paths, *(path.absolute() for path in paths_of([file.path for file in spec.join]))]
    versions = tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in read)
    panel = _read_files(tuple(path.absolute() for path in paths), versions, spec.reading())
    return checked(panel, spec)


def all_series(spec: DatasetSpec, sample: Panel) -> Iterator[Panel]:
    """The dataset in parts that fit into memory, where `load_panel` gave only a `sample`."""
    paths = dataset_files(spec)
    reading = spec.reading()
    found = SeriesIndex.of(paths, reading) if samples(paths, reading) else None
    if not found or len(found.values) <= len(sample.series):
        yield sample
        return
    labelled = [name for x in (sample.past, sample.future, sample.static) for name in x.labels]
    # In one part, such a column may hold only numbers.
    reading = reading.model_copy(update={"categorical": tuple(labelled)})
    for series in found.parts(1):
        yield panel_of(tables_of(found.selection(series), reading), reading)


@lru_cache(maxsize=2)  # a sweep's jobs read the same few datasets over and over
def _read_files(paths: tuple[Path, ...], versions: object, spec: ReadingSpec) -> Panel:
    if spec.layout in LAYOUTS:  # which calls its times "time", whatever the files do
        panel = panel_of(_tables_of(paths, spec), spec.model_copy(update={"time": ("time",)}))
    else:
        panel = sampled_panel(paths, spec)
    panel = panel.trimmed()
    pa.default_memory_pool().release_unused()
    return panel


def _tables_of(paths: Sequence[Path], spec: ReadingSpec) -> Iterator[Table]:
    if layout := LAYOUTS.get(spec.layout or ""):
        return iter([from_frame(layout(paths, spec), paths[0].name)])
    return tables_of(paths, spec)


def _verify(file: PublishedFile, spec: ReadingSpec, download: Path) -> None:
    (table,) = _tables_of([download], spec)
    table.source = file.name
    if file.rows and len(table) != file.rows:
        raise UserError(f"it has {len(table):,} rows, not {file.rows:,}")
    whole = spec.model_copy(update={"start": None, "end": None, "resample": None})
    panel = assemble([table], whole)
    for step, expected in ((0, file.first), (-1, file.last)):
        if expected and panel.seconds[step] != panel.cadence.instant(expected, "files"):
            raise UserError(f"it runs from {panel.time(0)} to {panel.time(-1)}")
