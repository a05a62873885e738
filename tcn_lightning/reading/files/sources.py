"""Opening a source: compression, workbooks, Parquet and data frames."""

import bz2
import csv
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tcn_lightning.data.spec import Dialect, ReadingSpec
from tcn_lightning.errors import UserError, import_extra, listing, suggest
from tcn_lightning.reading.cells.table import Table, TextFile
from tcn_lightning.reading.files.delimited import read_delimited
from tcn_lightning.reading.files.encoding import to_utf8
from tcn_lightning.reading.layouts import OF_TEXT, laid_out

MOST_BYTES = 8 * 2**30  # after decompression
DECOMPRESSORS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
DOCUMENTS: tuple[str, ...] = (".md", ".pdf", ".html", ".png", "thumbs.db", "desktop.ini", "/")
DOCUMENTS += ("readme", "readme.txt", "license", "license.txt")
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
    pa.ArrowException,
)


def read_table(source: Path | pd.DataFrame, spec: ReadingSpec) -> Table:
    """One file or data frame, with its columns as they stand."""
    if isinstance(source, pd.DataFrame):
        return _with_rows(_from_frame(source, "the data frame"))
    return table_from(opener(source), source.name, spec)


def opener(path: Path) -> Callable[[], IO[bytes]]:
    return lambda: path.open("rb")


def table_from(opened: Callable[[], IO[bytes] | None], name: str, spec: ReadingSpec) -> Table:
    """Read by content, whatever the file is called."""
    with refusing_damage(name):
        stream = opened()
        assert stream
        with stream:
            return _with_rows(_from_bytes(_read_all(stream, name), name, spec))


@contextmanager
def refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (*DAMAGE, NotImplementedError, RuntimeError) as error:
        if isinstance(error, OSError) and error.filename:
            raise UserError(f"Cannot read {error.filename}: {error.strerror}.") from error
        raise UserError(
            f"{name} is damaged or cut short ({error}). Export or copy it again."
        ) from error


def _with_rows(table: Table) -> Table:
    if not len(table):
        raise UserError(f"{table.source} has no rows of data. Export it again.")
    return table


def _read_all(stream: Any, name: str) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(2**26):
        chunks.append(chunk)
        size += len(chunk)
        if size > MOST_BYTES:
            raise UserError(
                f"{name} holds more than {MOST_BYTES / 2**30:g} GB. "
                "Export fewer columns, or Parquet."
            )
    return b"".join(chunks)


def _from_bytes(content: bytes, name: str, spec: ReadingSpec) -> Table:
    for magic, decompress in DECOMPRESSORS.items():
        if content.startswith(magic):
            content = _read_all(decompress(io.BytesIO(content)), name)
    if content.startswith(b"PK") and not _is_workbook(content):
        content = _member(content, name, spec.member)
    if content.startswith(b"PAR1"):
        return _from_frame(pq.read_table(pa.BufferReader(content)).to_pandas(), name)
    if content.startswith((b"PK\x03\x04", OLD_EXCEL)):
        return _from_workbook(content, name, spec, spec.named_columns)
    text, note = to_utf8(content, name, spec)
    del content
    table = laid_out(TextFile(name, text), OF_TEXT, spec)
    if isinstance(table, TextFile):
        table = read_delimited(text, name, spec, spec.named_columns)
    table.notes[:0] = [note] if note else []
    return table


def _is_workbook(content: bytes) -> bool:
    """Or no archive at all: a CSV file may begin with the letters PK."""
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return True
    return is_workbook(zipfile.ZipFile(io.BytesIO(content)))


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))


def is_data(name: str) -> bool:
    """Not a document, and nothing that an operating system or a writer of Parquet adds."""
    hidden = (".", "__MACOSX", "~$", "_SUCCESS", "_metadata", "_common_metadata", "_delta_log")
    parts = PurePosixPath(name).parts
    return not name.lower().endswith(DOCUMENTS) and not any(p.startswith(hidden) for p in parts)


def data_members(archive: zipfile.ZipFile) -> list[str]:
    return list(filter(is_data, archive.namelist()))


def is_wanted(member: str, wanted: str | None) -> bool:
    names = member, PurePosixPath(member).name
    return wanted is None or any(name == wanted or fnmatchcase(name, wanted) for name in names)


def _member(content: bytes, name: str, wanted: str | None) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = data_members(archive)
    chosen = [m for m in members if is_wanted(m, wanted)]
    if wanted and not chosen:
        raise UserError(f"{name} has no {wanted!r} (dataset.member). {suggest(wanted, members)}")
    if len(chosen) != 1:
        raise UserError(
            f"{name} holds {len(chosen)} data files ({listing(chosen)}). "
            "Name one with dataset.member."
        )
    return _read_all(archive.open(chosen[0]), name)


def _from_workbook(content: bytes, name: str, dialect: Dialect, wanted: Sequence[str]) -> Table:
    calamine = import_extra("python_calamine", "excel")
    try:
        workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {title: workbook.get_sheet_by_name(title) for title in workbook.sheet_names}
    except calamine.CalamineError as error:
        raise UserError(f"{name} is not a readable workbook ({error}). Save it again.") from error
    if dialect.sheet is not None and dialect.sheet not in sheets:
        raise UserError(f"{name} has no sheet {dialect.sheet!r}. {suggest(dialect.sheet, sheets)}")
    tallest = max(sheet.height for sheet in sheets.values())
    # A sheet of notes is far shorter than the data.
    filled = [title for title, sheet in sheets.items() if sheet.height * 10 >= tallest]
    if dialect.sheet is None and len(filled) > 1:
        raise UserError(
            f"{name} has data on the sheets {listing(filled)}. Choose with dataset.sheet."
        )
    title = dialect.sheet or filled[0]
    # As text, a sheet's titles, units and totals are found by the same code as a CSV file's.
    text = io.StringIO()
    csv.writer(text).writerows(
        map(_as_shown, row) for row in sheets[title].to_python(skip_empty_area=False)
    )
    as_written = dialect.model_copy(update={"delimiter": ","})
    table = read_delimited(text.getvalue().encode(), name, as_written, wanted)
    table.unit = "row"
    if len(sheets) > 1:
        table.notes.append(f"read the sheet {title!r}")
    return table


def _as_shown(cell: Any) -> Any:
    """A workbook holds the meter 101 as a float, and 24:00 as a duration."""
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return cell


def _from_frame(frame: pd.DataFrame, source: str) -> Table:
    parts = [(name, frame.iloc[:, place]) for place, name in enumerate(frame.columns)]
    for level, name in reversed(list(enumerate(frame.index.names))):
        values = frame.index.get_level_values(level)
        if name not in frame.columns and (name or not pd.api.types.is_integer_dtype(values)):
            parts.insert(0, (name or "", values.to_series()))
    return Table(
        source,
        names=[str(name).strip() for name, _ in parts],
        columns=[_to_arrow(column) for _, column in parts],
        lines=np.arange(1, len(frame) + 1),
        unit="row",
    )


def _to_arrow(column: "pd.Series[Any]") -> pa.Array:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    elif pd.api.types.is_object_dtype(column):  # cells of any mix of types
        column = column.map(str, na_action="ignore").astype("string")
    array = pa.array(column, from_pandas=True)
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
