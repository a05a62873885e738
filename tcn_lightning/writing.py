"""Tables as files: CSV, TSV or Parquet. Users' text stays text in them."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tcn_lightning.atomic import replacing
from tcn_lightning.errors import UserError

FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")  # with their full-width forms
SPLITS = re.compile(r"[\x00-\x1f\x85\u2028\u2029]|[,;]\s*[=+\-@]")
PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
SEPARATORS = {".csv": ",", ".tsv": "\t"}


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    risky = isinstance(value, str) and FORMULA.match(value) and not PLAIN_NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def check_table_path(path: Path) -> None:
    if path.suffix.lower() not in (*SEPARATORS, ".parquet"):
        raise UserError(f"Cannot tell how to write {path}. End its name in .csv, .tsv or .parquet.")


def delimited(frame: pd.DataFrame, separator: str = ",", header: bool = True) -> str:
    safe = frame.rename(columns=_inert)
    texts = set(map(str, frame.columns))
    for at, kind in enumerate(frame.dtypes):
        if kind.kind in "OSU":  # labels and mixed cells too
            column = frame.iloc[:, at].astype(object).map(_inert)
            safe.isetitem(at, column)
            texts.update(map(str, column))
    # Python quotes only for its own separator and line end. A reader may split at these too.
    quoting = csv.QUOTE_NONNUMERIC if any(map(SPLITS.search, texts)) else csv.QUOTE_MINIMAL
    return safe.to_csv(
        sep=separator,
        header=header,
        index=False,
        float_format="%.10g",
        lineterminator="\n",
        quoting=quoting,
    )


def write_delimited(frames: Iterable[pd.DataFrame], file: IO[bytes], separator: str = ",") -> int:
    """Returns the rows."""
    rows = 0
    for at, frame in enumerate(frames):
        file.write(delimited(frame, separator, header=not at).encode())
        rows += len(frame)
    return rows


def write_table(frame: pd.DataFrame, path: Path) -> None:
    write_tables([frame], path)


def write_tables(frames: Iterable[pd.DataFrame], path: Path) -> int:
    """As one table, of which only a frame at a time is in memory. Returns its rows."""
    check_table_path(path)
    if separator := SEPARATORS.get(path.suffix.lower()):
        with replacing(path) as scratch, scratch.open("wb") as file:
            return write_delimited(frames, file, separator)
    with ParquetAppender.at(path) as appender:
        return sum(map(appender.append, frames))


class ParquetAppender:
    """Writes frames with the same columns to one file, so that they need not fit in memory."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._writer: pq.ParquetWriter | None = None

    def append(self, frame: pd.DataFrame) -> int:
        table = pa.Table.from_pandas(frame, preserve_index=False)
        if self._writer is None:
            repeating = ["series", "target", "origin", "time", "actual"]
            self._writer = pq.ParquetWriter(self._path, table.schema, use_dictionary=repeating)
        self._writer.write_table(table.cast(self._writer.schema))
        return len(frame)

    @classmethod
    @contextmanager
    def at(cls, path: Path) -> Iterator["ParquetAppender"]:
        with replacing(path) as scratch:
            appender = cls(scratch)
            try:
                yield appender
            finally:
                if appender._writer:
                    appender._writer.close()
