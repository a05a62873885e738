"""Rows and columns as they stand in a source, before any cell is interpreted."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcn_lightning.data.cadence import Mask, Seconds
from tcn_lightning.errors import UserError, listing, suggest

UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")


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
    )
    for test in tests:
        if found := [place for place, name in enumerate(names) if test(name)]:
            return found
    return []


def is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def as_text(column: pa.Array) -> pa.Array:
    """Trimmed text, with an empty string for a missing cell."""
    return pc.utf8_trim_whitespace(pc.fill_null(column.cast(pa.large_string()), ""))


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


@dataclass
class Table:
    source: str
    names: list[str]
    columns: list[pa.Array]
    lines: Seconds  # each row's place in the source, counted from 1
    unit: str = "line"
    delimiter: str = ","
    ends_abruptly: bool = False  # the last line has no line break
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        return f"{self.source}, {self.unit} {self.lines[row]}"

    def cell(self, column: int, row: int) -> str:
        return repr(str(self.columns[column][row].as_py())[:60])

    def keep(self, rows: Mask) -> "Table":
        if rows.all():
            return self
        columns = [column.filter(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def sample(self, rows: int) -> "Table":
        """The first rows and as many from all over, in their order."""
        spread = np.random.default_rng(0).integers(len(self), size=rows)
        chosen = np.union1d(np.arange(min(rows, len(self))), spread)
        columns = [column.take(chosen) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[chosen], notes=[])

    def find(self, wanted: str, key: str) -> int:
        """The position of the column that the setting `key` names."""
        found = matching(wanted, self.names)
        if not found:
            raise UserError(
                f"{self.source} has no column {wanted!r} (dataset.{key}). "
                + suggest(wanted, self.names)
            )
        if len(found) > 1:
            raise UserError(
                f"{wanted!r} (dataset.{key}) fits several columns of {self.source}: "
                f"{listing(repr(self.names[place]) for place in found)}. "
                "Give the exact name, or rename one."
            )
        return found[0]
