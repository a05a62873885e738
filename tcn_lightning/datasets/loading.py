"""From a dataset's settings to its Panel."""

from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path

from tcn_lightning.data.panel import Panel
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.data.spec import DatasetSpec, PublishedFile
from tcn_lightning.datasets.download import locate
from tcn_lightning.datasets.layouts import LAYOUTS
from tcn_lightning.errors import UserError
from tcn_lightning.reading.files.paths import paths_of
from tcn_lightning.reading.read import (
    files_read,
    read_panel,
    read_table,
    refuse_keys_that_need_dates,
)

# A download is checked without the keys that cut it or merge its steps.
CUTTING = {"start", "end", "resample", "hours", "day_vectors", "daily", "sample"}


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
    refuse_keys_that_need_dates(panel, spec)  # the holidays are no key of the reader's
    return panel


@lru_cache(maxsize=2)  # a sweep's jobs read the same few datasets over and over
def _read_files(paths: tuple[Path, ...], versions: object, spec: ReadingSpec) -> Panel:
    return _read(paths, spec).trimmed()


def _read(paths: Sequence[Path], spec: ReadingSpec) -> Panel:
    if layout := LAYOUTS.get(spec.layout or ""):  # which gives all series, and a column "time"
        whole = spec.model_copy(update={"time": ("time",), "sample": None})
        return read_panel(layout(paths, spec), whole)
    return read_panel(paths, spec)


def _verify(file: PublishedFile, spec: ReadingSpec, download: Path) -> None:
    layout = LAYOUTS.get(spec.layout or "")
    rows = len(layout([download], spec) if layout else read_table(download, spec))
    if file.rows and rows != file.rows:
        raise UserError(f"it has {rows:,} rows, not {file.rows:,}")
    whole = ReadingSpec(**spec.model_dump(exclude=CUTTING))
    panel = _read([download], whole)
    for step, expected in ((0, file.first), (-1, file.last)):
        if expected and panel.seconds[step] != panel.cadence.instant(expected, "files"):
            raise UserError(f"it runs from {panel.time(0)} to {panel.time(-1)}")
