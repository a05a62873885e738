"""Tables as files: CSV, TSV or Parquet. Users' text stays text in them."""

import csv
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tcn_lightning.atomic import replacing
from tcn_lightning.errors import UserError

FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")  # with their full-width forms
SPLITS = re.compile(r"[\x00-\x1f\x85\u2028\u2029]|[,;]\s*[=+\-@]")
PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
SEPARATORS = {".csv": ",", ".tsv": "\t"}
# Columns that are worth a dictionary.
REPEATING = ["series", "target", "origin", "time", "actual", "status", "model_id"]
Keep = Callable[[pd.DataFrame], object]  # takes a table frame by frame


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    risky = isinstance(value, str) and FORMULA.match(value) and not PLAIN_NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def check_table_path(path: Path) -> None:
    if path.suffix.lower() not in (*SEPARATORS, ".parquet"):
        raise UserError(f"Cannot tell how to write {path}. End its name in .csv, .tsv or .parquet.")


def _number(value: float) -> str:
    """A large one keeps its decimals, which may be all that changes."""
    return f"{value:.10g}" if abs(value) < 1e7 else f"{value:.15g}"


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
        float_format=_number,
        lineterminator="\n",
        quoting=quoting,
    )


class TableWriter(ExitStack):
    """Writes frames with the same columns as one table, so that they need not fit in memory.

    The file appears when the `with` block succeeds, unless no frame came. Without a `path`, CSV
    goes to standard output.
    """

    def __init__(self, path: Path | None) -> None:
        super().__init__()
        if path:
            check_table_path(path)
        self.path = path
        self.rows = 0
        self._separator = SEPARATORS.get(path.suffix.lower()) if path else ","
        self._file: Any = None

    def append(self, frame: pd.DataFrame) -> None:
        first = self._file is None
        if first:
            self._file = self._open(frame)
        if self._separator:
            self._file.write(delimited(frame, self._separator, header=first).encode())
        else:
            table = pa.Table.from_pandas(frame, preserve_index=False)
            self._file.write_table(table.cast(self._file.schema))
        self.rows += len(frame)

    def _open(self, frame: pd.DataFrame) -> Any:
        if not self.path:
            return sys.stdout.buffer
        scratch = self.enter_context(replacing(self.path))
        if self._separator:
            return self.enter_context(scratch.open("wb"))
        schema = pa.Schema.from_pandas(frame, preserve_index=False)
        return self.enter_context(pq.ParquetWriter(scratch, schema, use_dictionary=REPEATING))


def write_tables(frames: Iterable[pd.DataFrame], path: Path) -> int:
    """As one table. Returns its rows."""
    with TableWriter(path) as table:
        for frame in frames:
            table.append(frame)
    return table.rows


def write_table(frame: pd.DataFrame, path: Path) -> None:
    write_tables([frame], path)
