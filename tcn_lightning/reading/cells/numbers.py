"""Cells as numbers, with either decimal sign and any thousands separator."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcn_lightning.data.cadence import Mask, Values
from tcn_lightning.data.panel import NO_LABEL
from tcn_lightning.data.reading_spec import Dialect
from tcn_lightning.errors import UserError
from tcn_lightning.reading.cells.table import Table, as_text, flags, is_text, plain_text

MISSING = (
    *("", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "missing", "<na>", "\\n", "n/e"),
    *("-", "--", "---", "\u2013", "\u2014", "?", ".", "#n/a", "#value!", "#div/0!", "#num!"),
)
NO_NUMBER = ("unavailable", "unknown", "offline")  # but labels, in a column of text
SPACING = "[ '\u00a0\u202f\u2009\u2019]"
NEGATIVE = "^(?:\\( *([^()]*?) *\\)|(.*?) ?-|[\u25b2\u25b3] *(.*))$"
CURRENCY = re.compile(r"[-+( ]*([A-Z]{0,2}[$\xa3\xa5\u20a0-\u20bf]|(?:EUR|USD|GBP|CHF)(?= ))")
LARGEST = 1e30  # beyond it, a value is a logger's code for "missing", and overflows our floats


class Convention(NamedTuple):
    decimal: str
    thousands: str

    @property
    def pattern(self) -> str:
        # One separator throughout, or 5 000,165 would pass for five million.
        separators = f"[{self.thousands}]", SPACING
        grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{s}\d{{2,3}})*{s}\d{{3}}" for s in separators)
        whole = rf"(?:\d+|{grouped})"
        return rf"^[-+]?(?:{whole}(?:[{self.decimal}]\d*)?|[{self.decimal}]\d+)(?:[eE][-+]?\d+)?$"


CONVENTIONS = {"point": Convention(".", ","), "comma": Convention(",", ".")}
# 1.234 or 1,234: a thousand times apart, depending on the convention.
EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def cells_with_values(column: pa.Array, dialect: Dialect, also: tuple[str, ...] = ()) -> pa.Array:
    """Trimmed text, with nulls where a cell says that it has no value."""
    text = as_text(column)
    words = pa.array([*MISSING, *also, *(word.lower() for word in dialect.missing)], text.type)
    return pc.if_else(pc.is_in(pc.ascii_lower(text), words), None, text)


def cells_as_labels(column: pa.Array, dialect: Dialect) -> pa.Array:
    """One spelling per label: 1 and 1.0 are the same, as are true and True, or NA and nothing."""
    text = pc.utf8_lower(pc.fill_null(cells_with_values(column, dialect), NO_LABEL))
    return pc.replace_substring_regex(text, r"^(-?\d+)\.0+$", r"\1")


def looks_numeric(column: pa.Array, dialect: Dialect, with_unit: bool = False) -> bool:
    """Whether most of the cells that have a value hold a number, bare or also `with_unit`."""
    if not is_text(column):
        kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
        return any(kind(column.type) for kind in kinds)
    # At random: a fixed stride could miss a column that is filled only on the hour.
    rows = np.random.default_rng(0).integers(len(column), size=min(len(column), 2000))
    cells = cells_with_values(column.take(rows), dialect).drop_null()
    if len(cells) < 200:
        cells = cells_with_values(column, dialect).drop_null()
    cells = _plain_signs(_without_unit(cells) if with_unit else cells)
    return bool((_fits(cells, "point") | _fits(cells, "comma")).sum() > len(cells) / 2)


def parse_numbers(table: Table, place: int, dialect: Dialect) -> Values:
    """A column as floats, with NaN for missing values."""
    column = table.columns[place]
    if is_text(column):
        column = _parse_text(table, place, dialect)
    try:
        values: Values = np.array(column.cast(pa.float64(), safe=False), dtype=np.float64)
    except pa.ArrowException:
        raise UserError(
            f"Column {table.names[place]!r} of {table.source} holds {column.type}, not numbers."
        ) from None
    for code in dialect.missing:
        with suppress(ValueError):  # a word, which no number can equal
            values[values == float(code)] = np.nan
    if (huge := np.abs(values) > LARGEST).any():
        raise _not_a_number(table, place, huge, dialect)
    return values


def _not_a_number(table: Table, place: int, wrong: Mask, dialect: Dialect) -> UserError:
    row = int(wrong.argmax())
    kinds = as_text(table.columns[place].filter(wrong)).unique()
    advice = f"The column has {len(kinds):,} such texts. Give numbers, all in one unit."
    if len(kinds) <= 5:
        codes = ",".join(repr(code[:60]) for code in (*dialect.missing, *kinds.to_pylist()))
        advice = f'Correct it, or if it stands for no value, add "dataset.missing=[{codes}]".'
    return UserError(
        f"{table.where(row)}: {table.cell(place, row)} in column {table.names[place]!r} is not a "
        "usable number.",
        advice,
        key="dataset.missing",
    )


def _plain_signs(cells: pa.Array) -> pa.Array:
    """Accountants write a negative number as (0.4), 0.4- or, in Japan, with a triangle."""
    cells = plain_text(cells)
    if not pc.any(pc.match_substring_regex(cells, "^[(\u25b2\u25b3]|-$")).as_py():
        return cells
    return pc.replace_substring_regex(cells, NEGATIVE, r"-\1\2\3")


def _without_unit(cells: pa.Array) -> pa.Array:
    """Only if every cell has the same, since kW and MW do not mix."""
    first = cells.drop_null()[:100].to_pylist() or [""]
    if sign := next(filter(None, map(CURRENCY.match, first)), None):  # a zero may lack it
        return pc.replace_substring_regex(cells, rf"\Q{sign[1]}\E[ \xa0]*", "")
    unit = re.fullmatch(r".*\d\)?(\s?[^\d\s.,()-]{1,8})", first[0])
    if not unit or not pc.all(pc.ends_with(cells, unit[1])).as_py():
        return cells
    return pc.utf8_slice_codeunits(cells, 0, -len(unit[1]))


def _fits(cells: pa.Array, convention: str) -> Mask:
    return flags(pc.match_substring_regex(cells, CONVENTIONS[convention].pattern))


def _parse_text(table: Table, place: int, dialect: Dialect) -> pa.Array:
    cells = cells_with_values(table.columns[place], dialect, NO_NUMBER)
    first = cells[:5000].drop_null()
    doubtful = _fits(first, "comma").all() and flags(pc.match_substring_regex(first, EITHER)).any()
    if dialect.decimal == "point" or (
        not dialect.decimal and table.delimiter in ("", ",") and not doubtful
    ):
        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.float64())
    cells = _plain_signs(_without_unit(cells))
    filled = flags(cells.is_valid())
    fits = {name: _fits(cells, name) | ~filled for name in CONVENTIONS}
    if not (either := fits["point"] | fits["comma"]).all():
        raise _not_a_number(table, place, ~either, dialect)
    possible = [
        name for name in CONVENTIONS if fits[name].all() and dialect.decimal in (None, name)
    ]
    if not possible:
        name: str = dialect.decimal or max(CONVENTIONS, key=lambda name: fits[name].sum())
        row = int(fits[name].argmin())
        raise UserError(
            f"{table.where(row)}: {table.cell(place, row)} in column {table.names[place]!r} does "
            f"not fit a decimal {name}.",
            "Use one decimal sign throughout, and check dataset.decimal.",
            key="dataset.decimal",
        )
    name = possible[0] if len(possible) == 1 else _settle(table, place, cells)
    convention = CONVENTIONS[name]
    cells = pc.replace_substring(cells, convention.thousands, "")
    if pc.any(pc.match_substring_regex(cells, SPACING)).as_py():
        cells = pc.replace_substring_regex(cells, SPACING, "")
    return pc.replace_substring(cells, convention.decimal, ".").cast(pa.float64())


def _settle(table: Table, place: int, cells: pa.Array) -> str:
    """Choose a convention for a column that fits both."""
    unclear = flags(pc.match_substring_regex(cells, EITHER))
    if not unclear.any():
        return "point"
    # A workbook's true numbers have points, whatever its text has.
    shown = conventions_shown(table.columns)
    if len(shown) == 1 and (table.delimiter or "comma" in shown):
        return shown.pop()
    row = int(unclear.argmax())
    has_comma = "," in (cell := cells[row].as_py())
    # Programs divide fields by commas only where the decimal sign is a point, and by semicolons
    # where it is a comma. But three decimals on some rows and none on others look like thousands.
    mixed = pc.any(pc.match_substring_regex(cells, r"^[-+]?[1-9]\d*$")).as_py()
    usual = {(",", True): "point", (";", True): "comma"}.get((table.delimiter, has_comma))
    if usual and not (mixed and usual == "comma"):
        table.notes.append(
            f"read {table.cell(place, row)} in {table.names[place]!r} with a decimal {usual}; "
            "dataset.decimal changes that"
        )
        return usual
    if not has_comma and (table.delimiter in ("", ",") or (table.delimiter != ";" and not mixed)):
        return "point"
    small, large = ("comma", "point") if has_comma else ("point", "comma")
    raise UserError(
        f"{table.where(row)}: {table.cell(place, row)} in column {table.names[place]!r} could have "
        "a decimal sign or a thousands separator.",
        f"Set dataset.decimal={small} if it has decimals, or dataset.decimal={large} if it is "
        f"{re.sub('[.,]', '', cell)}.",
        key="dataset.decimal",
    )


def conventions_shown(columns: list[pa.Array]) -> set[str]:
    """The conventions that some column cannot do without."""
    shown = set()
    for column in filter(is_text, columns[:200]):
        cells = cells_with_values(column[:5000], Dialect()).drop_null()
        fitting = [name for name in CONVENTIONS if _fits(cells, name).all()]
        if len(fitting) == 1:
            shown.add(fitting[0])
    return shown
