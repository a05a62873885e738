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
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from tcn_lightning.data.memory import usable_bytes
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError, about, listing, suggest
from tcn_lightning.reading.cells.table import Table, TextFile
from tcn_lightning.reading.files.delimited import read_delimited
from tcn_lightning.reading.files.encoding import is_unicode, to_utf8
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
DOCUMENTS += ("readme", "readme.txt", "license", "license.txt", ".skipped.json")
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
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


class File(NamedTuple):
    name: str  # with as much of its path as tells it from the others
    open: Callable[[], IO[bytes]]
    notes: tuple[str, ...] = ()
    hints: tuple[str, ...] = ()  # for its refusals

    @classmethod
    def at(cls, path: Path, name: str | None = None) -> "File":
        return cls(name or path.name, lambda: path.open("rb"))


def tables_in(file: File, spec: ReadingSpec) -> list[Table]:
    """Read by content, whatever the file is called. Only a workbook may give several."""
    with about(file.name, *file.hints), refusing_damage(file.name), file.open() as stream:
        tables = _from_bytes(_read_all(stream, file.name), file.name, spec)
        return [replace(with_rows(one), hints=[*one.hints, *file.hints]) for one in tables]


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
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(ZIP) else None
    if archive and not is_workbook(archive):
        members = wanted_members(data_members(archive), name, spec)
        if len(members) > 1:
            raise UserError(
                f"{name} holds {len(members)} data files ({listing(members)}).",
                "Name one with dataset.member.",
                key="dataset.member",
            )
        content = _read_all(archive.open(members[0]), name)
    if content.startswith(b"PAR1"):
        return [from_frame(from_arrow(pq.read_table(pa.BufferReader(content))), name)]
    if content.startswith((*ZIP, OLD_EXCEL)):
        return read_workbook(content, name, spec)
    text, encoding = to_utf8(content, name, spec)
    del content, archive
    is_guess = not (is_unicode(encoding) or (spec.encoding and spec.binds("encoding")))
    table = laid_out(TextFile(name, text), OF_TEXT, spec)
    if isinstance(table, TextFile):
        table = read_delimited(text, name, spec)
    table.encoding = encoding
    if is_guess:
        guess = f"read as {encoding}; if names look wrong, set dataset.encoding"
        table.notes.insert(0, f"not UTF-8, so {guess}")
        table.hints.append(f"It was {guess}.")
    return [table]


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))


def is_data(name: str) -> bool:
    """Not a document, and nothing that an operating system or a writer of Parquet adds."""
    hidden = (".", "__MACOSX", "~$", "_SUCCESS", "_metadata", "_common_metadata", "_delta_log")
    parts = PurePosixPath(name).parts
    return not name.lower().endswith(DOCUMENTS) and not any(p.startswith(hidden) for p in parts)


def data_members(archive: zipfile.ZipFile) -> list[str]:
    return list(filter(is_data, archive.namelist()))


def wanted_members(members: list[str], archive: str, spec: ReadingSpec) -> list[str]:
    """Those that dataset.member names, by their path or their name, in the order of their paths."""
    if not members:
        raise UserError(f"{archive} holds no data files. Check it.")
    wanted = spec.member or "*"
    chosen = [
        member
        for member in members
        if any(x == wanted or fnmatchcase(x, wanted) for x in (member, PurePosixPath(member).name))
    ]
    if not chosen and spec.binds("member"):
        cause = f"{archive} has no {wanted!r} (dataset.member)."
        raise UserError(cause, suggest(wanted, members), key="dataset.member")
    return sorted(chosen or members)
