"""Excel and OpenDocument workbooks. Sheets of one layout are parts of one table, as files are."""

import csv
import io
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Any

from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError, about, import_extra, listing, suggest
from tcn_lightning.reading.cells.table import Table, matching
from tcn_lightning.reading.files.delimited import split_at


def read_workbook(content: bytes, name: str, spec: ReadingSpec) -> list[Table]:
    calamine = import_extra("python_calamine", "excel")
    try:
        workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {title: workbook.get_sheet_by_name(title) for title in workbook.sheet_names}
    except calamine.CalamineError as error:
        raise UserError(f"{name} is not a readable workbook ({error}). Save it again.") from error
    if spec.sheet in sheets:
        sheets = {spec.sheet: sheets[spec.sheet]}
    elif spec.sheet is not None and spec.binds("sheet"):
        cause = f"{name} has no sheet {spec.sheet!r}."
        raise UserError(cause, suggest(spec.sheet, sheets), key="dataset.sheet")
    tallest = max(sheet.height for sheet in sheets.values())
    # A sheet of notes is far shorter than the data, and need not be a table.
    filled = [title for title, sheet in sheets.items() if sheet.height * 10 >= tallest]
    hints = ["Or set dataset.sheet."] if len(filled) > 1 else []
    tables = {}
    for title, sheet in sheets.items():
        with about(name, *hints) if title in filled else suppress(UserError):
            tables[title] = _from_sheet(sheet, f"{name}/{title}", spec)
    data = [t for t in filled if any(matching(x, tables[t].names) for x in spec.target)] or filled
    alike = [title for title in tables if set(tables[title].names) == set(tables[data[0]].names)]
    if not set(data) <= set(alike):
        cause = f"{name} has data on the sheets {listing(data)}."
        raise UserError(cause, "Choose a dataset.sheet.", key="dataset.sheet")
    if len(workbook.sheet_names) > 1:
        tables[alike[0]].notes.append(f"read from {listing(map(repr, alike))}")
    if len(alike) == 1:  # dataset.series=file then names it by its file alone
        tables[alike[0]].source = name
    return [tables[title] for title in alike]


def _from_sheet(sheet: Any, name: str, spec: ReadingSpec) -> Table:
    """As text, a sheet's titles, units and totals are found by the same code as a CSV file's."""
    text = io.StringIO()
    point = "," if spec.decimal == "comma" else "."
    rows = sheet.to_python(skip_empty_area=False)
    csv.writer(text).writerows([_as_shown(cell, point) for cell in row] for row in rows)
    return replace(split_at(",", text.getvalue().encode(), name, spec), unit="row", delimiter="")


def _as_shown(cell: Any, point: str) -> Any:
    """A workbook holds the meter 101 as a float, and 24:00 as a duration."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() else str(cell).replace(".", point)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return " ".join(cell.splitlines()) if isinstance(cell, str) else cell  # a line is a row
