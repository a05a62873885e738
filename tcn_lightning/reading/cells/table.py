"""Rows and columns as they stand in a source, before any cell is interpreted."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcn_lightning.data.cadence import Mask, Seconds
from tcn_lightning.errors import UserError, listing, suggest

UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")
UNITS = re.compile(r"(\s*(\([^()]*\)|\[[^\[\]]*\]))+\s*$")  # such as [W](Hourly)
PROBE_ROWS = 500


@lru_cache(maxsize=2**16)  # a wide file's names are compared again and again
def fold(name: str) -> str:
    """A name without its case, accents, spaces and underscores."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "".join(c for c in letters if unicodedata.category(c)[0] not in "MZC" and c not in "_-")


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """Positions of the best matches: exact, then folded, then with a unit on one side only."""
    tests = (
        lambda name: name == wanted,
        lambda name: fold(name) == fold(wanted),
        lambda name: fold(UNIT.sub("", name)) == fold(wanted),
        lambda name: fold(name) == fold(UNIT.sub("", wanted)),
        lambda name: fold(UNITS.sub("", name)) == fold(wanted),
    )
    for test in tests:
        if found := [place for place, name in enumerate(names) if test(name)]:
            return found
    # Columns that share a name are told apart by their place, or as pandas does.
    if (place := re.fullmatch(r"column(\d+)", wanted)) and 0 < int(place[1]) <= len(names):
        return [int(place[1]) - 1]
    if (twin := re.fullmatch(r"(.+)\.(\d+)", wanted)) and len(same := matching(twin[1], names)) > 1:
        return same[int(twin[2]) :][:1]
    return []


def words_of(name: str) -> list[str]:
    """In lower case and without accents: 'HourUTC_end' -> hour, utc, end."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return [fold(word) for word in re.findall(r"[^\W\d_]+", spaced)]


def is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def as_text(column: pa.Array) -> pa.Array:
    """Trimmed text, with an empty string for a missing cell."""
    return pc.utf8_trim_whitespace(pc.fill_null(column.cast(pa.large_string()), ""))


def plain_text(text: pa.Array) -> pa.Array:
    """With full-width digits and signs as ordinary ones."""
    is_ascii = pc.all(pc.string_is_ascii(text)).as_py() is not False
    return (
        text if is_ascii else pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "\u2212", "-")
    )


def distinct(column: pa.Array) -> tuple[pa.Array, Seconds]:
    """A column's distinct values, and each row's position among them."""
    encoded = column.dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()


def labelled(column: pa.Array) -> tuple[tuple[str, ...], Seconds]:
    """A text column's labels in order, and each row's position among them.

    The ways in which Unicode can spell one text, such as é in one code point or two, are one label.
    """
    found, rows = distinct(column)
    texts = [unicodedata.normalize("NFKC", text).strip("\x00 ") for text in found.to_pylist()]
    labels, places = np.unique(np.array(texts, dtype=object), return_inverse=True)
    return tuple(labels), places[rows]


def flags(column: pa.Array) -> Mask:
    return np.array(pc.fill_null(column, False), dtype=bool)


class TextFile(NamedTuple):
    source: str
    content: bytes  # UTF-8


@dataclass
class Table:
    source: str
    names: list[str]
    columns: list[pa.Array]
    lines: Seconds  # each row's place in the source, counted from 1
    unit: str = "line"
    delimiter: str = ""  # of delimited text
    encoding: str | None = None  # of text that is its source's only file
    ends_abruptly: bool = False  # the last line has no line break
    notes: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)  # why it may lack a column
    units: dict[str, str] = field(default_factory=dict)  # from a row below the header
    files: tuple[str, ...] = ()  # of a table that joins several,
    file_of: Seconds | None = None  # and each row's position among them
    # What a layout knows of its columns.
    time: tuple[int, ...] = ()
    date_parts: tuple[str, ...] = ()  # the columns that the first time column was made of
    period_seconds: int | None = None  # the second time column counts periods of this length
    written_in: str | None = None
    series: tuple[str, ...] = ()  # the last of these names the series, with those that vary
    spent: frozenset[str] = frozenset()  # not to be taken for a target

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        source = self.source if self.file_of is None else self.files[self.file_of[row]]
        return f"{source}, {self.unit} {self.lines[row]}"

    def cell(self, column: int, row: int) -> str:
        return repr(str(self.columns[column][row].as_py())[:60])

    def keep(self, rows: Mask) -> "Table":
        return self if rows.all() else self.take(np.flatnonzero(rows))

    def take(self, rows: Seconds) -> "Table":
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            lines=self.lines[rows],
            file_of=None if self.file_of is None else self.file_of[rows],
        )

    def adding(self, name: str, column: pa.Array) -> "Table":
        return replace(self, names=[*self.names, name], columns=[*self.columns, column])

    @cached_property
    def probe(self) -> "Table":
        """A sample to try readings on: the first rows and as many from all over, in their order."""
        spread = np.random.default_rng(0).integers(len(self), size=PROBE_ROWS)
        chosen = np.union1d(np.arange(min(PROBE_ROWS, len(self))), spread)
        return replace(self.take(chosen), notes=[])

    def lacking(self, cause: str, advice: str, key: str) -> UserError:
        """The refusal for want of a column, which a wrong guess about the file may have caused."""
        return UserError(cause, " ".join([advice, *self.hints]), key=f"dataset.{key}")

    def places(self, names: Iterable[str]) -> list[int]:
        """The positions of the columns that these names match."""
        return [place for name in names for place in matching(name, self.names)]

    def find(self, wanted: str, key: str) -> int:
        """The position of the column that the setting `key` names."""
        found = matching(wanted, self.names)
        if not found:
            cause = f"{self.source} has no column {wanted!r} (dataset.{key})."
            raise self.lacking(cause, suggest(wanted, self.names), key)
        if len(found) > 1:
            raise UserError(
                f"{wanted!r} (dataset.{key}) fits several columns of {self.source}: "
                f"{listing(f'column{place + 1} ({self.names[place]!r})' for place in found)}.",
                f"Name one by its place, as in dataset.{key}=column{found[-1] + 1}.",
                key=f"dataset.{key}",
            )
        return found[0]
