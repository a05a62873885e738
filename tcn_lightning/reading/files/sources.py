"""Opening a source: its compression, and the format of what is inside."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from tcn_lightning.data.memory import usable_bytes
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError, listing, suggest
from tcn_lightning.reading.cells.table import Table, TextFile
from tcn_lightning.reading.files.delimited import read_delimited
from tcn_lightning.reading.files.encoding import to_utf8
from tcn_lightning.reading.files.frames import from_arrow, from_frame
from tcn_lightning.reading.files.workbooks import read_workbook
from tcn_lightning.reading.layouts import OF_TEXT, laid_out

MOST_BYTES = min(8 * 2**30, usable_bytes() // 8)  # after decompression; reading takes far more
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


def read_table(path: Path, spec: ReadingSpec) -> Table:
    """A file of one table, with its columns as they stand."""
    first, *others = tables_in(opener(path), path.name, spec)
    if others:
        raise UserError(f"{path.name} has data on several sheets. Choose a dataset.sheet.")
    return first


def opener(path: Path) -> Callable[[], IO[bytes]]:
    return lambda: path.open("rb")


def tables_in(opened: Callable[[], IO[bytes] | None], name: str, spec: ReadingSpec) -> list[Table]:
    """Read by content, whatever the file is called. Only a workbook may give several."""
    with refusing_damage(name):
        stream = opened()
        assert stream
        with stream:
            return list(map(with_rows, _from_bytes(_read_all(stream, name), name, spec)))


@contextmanager
def refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:  # Arrow's would pass for damage
        raise
    except (*DAMAGE, NotImplementedError, RuntimeError) as error:
        if isinstance(error, OSError) and error.filename:
            raise UserError(f"Cannot read {error.filename}: {error.strerror}.") from error
        raise UserError(
            f"{name} is damaged or cut short ({error}). Export or copy it again."
        ) from error


def with_rows(table: Table) -> Table:
    if not len(table):
        raise UserError(f"{table.source} has no rows of data. Export it again.")
    return table


def _read_all(stream: Any, name: str) -> bytes:
    chunks = []
    size = 0
    while chunk := stream.read(2**26):
        chunks.append(chunk)
        size += len(chunk)
        if size > MOST_BYTES:
            raise UserError(
                f"{name} holds more than {MOST_BYTES / 2**30:.2g} GB, the most that can be read at "
                "once with this much memory. Split it into several files, or export fewer columns."
            )
    return b"".join(chunks)


def _from_bytes(content: bytes, name: str, spec: ReadingSpec) -> list[Table]:
    for magic, decompress in DECOMPRESSORS.items():
        if content.startswith(magic):
            content = _read_all(decompress(io.BytesIO(content)), name)
    if content.startswith(b"PK") and not _is_workbook(content):
        content = _member(content, name, spec.member)
    if content.startswith(b"PAR1"):
        return [from_frame(from_arrow(pq.read_table(pa.BufferReader(content))), name)]
    if content.startswith((b"PK\x03\x04", OLD_EXCEL)):
        return read_workbook(content, name, spec)
    text, note = to_utf8(content, name, spec)
    del content
    table = laid_out(TextFile(name, text), OF_TEXT, spec)
    if isinstance(table, TextFile):
        table = read_delimited(text, name, spec, spec.named_columns)
    table.notes[:0] = [note] if note else []
    return [table]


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
