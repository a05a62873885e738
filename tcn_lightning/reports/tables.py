"""Tables for the terminal and for files."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tcn_lightning.atomic import replacing
from tcn_lightning.errors import UserError, listing

FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")  # with their full-width forms
SPLITS = re.compile(r"[\x00-\x1f\x85\u2028\u2029]|[,;]\s*[=+\-@]")
PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
SEPARATORS = {".csv": ",", ".tsv": "\t"}


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def show(value: Any) -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.4g}"
    return printable(str(value))


def text_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Columns of text on the left and of numbers on the right."""
    cells = [list(map(printable, header)), *([show(value) for value in row] for row in rows)]
    aligned = []
    for place, column in enumerate(zip(*cells, strict=True)):
        align = str.ljust if any(isinstance(row[place], str) for row in rows) else str.rjust
        width = max(map(len, column))
        aligned.append([align(cell, width) for cell in column])
    return "\n".join("  ".join(row).rstrip() for row in zip(*aligned, strict=True))


def frame_table(frame: pd.DataFrame) -> str:
    return text_table(list(map(str, frame.columns)), frame.astype(object).to_numpy().tolist())


def baseline_scores(metrics: Mapping[str, Any], score: str = "wape") -> dict[str, float]:
    """Each naive forecast's score, best first."""
    parts = [(key.split("/"), value) for key, value in metrics.items() if value is not None]
    scores = {key[1]: value for key, value in parts if key[0] == "baseline" and key[2] == score}
    return dict(sorted(scores.items(), key=lambda item: item[1]))


def score_table(name: str, metrics: Mapping[str, Any]) -> str:
    """The model above the naive forecasts."""
    scores = ("wape", "mae", "rmse")
    rows = [[name, *(metrics[f"test/{score}"] for score in (*scores, "coverage80"))]]
    rows += [
        [baseline, *(metrics[f"baseline/{baseline}/{score}"] for score in scores), None]
        for baseline in baseline_scores(metrics, "mae")
    ]
    header = [f"{metrics['test/points']:,} test points", "WAPE", "MAE", "RMSE", "in 80% band"]
    return "\n".join([text_table(header, rows), *_unscored_note(metrics), *_fallback_note(metrics)])


def _unscored_note(metrics: Mapping[str, Any]) -> list[str]:
    if not metrics["test/points"]:
        return [
            "\nNot scored: the run of init_from has learnt these times. Evaluate on later rows."
        ]
    if not (names := metrics.get("not_scored")):
        return []
    reason = "since they lack a history or values at the times that the model has not learnt"
    return [f"\nNot scored, {reason}: {listing(map(repr, names))}."]


def _fallback_note(metrics: Mapping[str, Any]) -> list[str]:
    if not (name := metrics.get("fallback/name")):
        return []
    share, scarce = metrics["fallback/share"], name == "recent_median"
    reason = "since there is so little to train on" if scarce else "which helped on validation"
    note = f"The naive forecast {name} has a share of {share:.0%}, {reason}."
    if share == 1:
        note = f"On the validation part the network added nothing to the naive forecast {name}."
    note += " The network keeps more of any first steps, and where the two lie unusually far apart."
    if "fallback/test_share" in metrics:
        note += f" So {name} made up {metrics['fallback/test_share']:.0%} of the test forecasts."
    return [f"\n{note} fallback=false keeps the network's own."]


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    risky = isinstance(value, str) and FORMULA.match(value) and not PLAIN_NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def check_table_path(path: Path) -> None:
    if path.suffix.lower() not in (*SEPARATORS, ".parquet"):
        raise UserError(f"Cannot tell how to write {path}. End its name in .csv, .tsv or .parquet.")


def delimited(frame: pd.DataFrame, separator: str = ",", header: bool = True) -> str:
    safe, texts = frame.rename(columns=_inert), set(map(str, frame.columns))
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
