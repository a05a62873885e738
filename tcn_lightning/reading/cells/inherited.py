"""New data inherits the keys that its run was given, unless it is plainly written otherwise."""

from fnmatch import fnmatchcase
from typing import Any

import pyarrow.compute as pc

from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.reading.cells.numbers import conventions_shown
from tcn_lightning.reading.cells.table import Table, is_text, matching
from tcn_lightning.reading.cells.time_columns import free_columns, probe_times


def fitted_to(table: Table, spec: ReadingSpec) -> ReadingSpec:
    """Without the run's time columns, time format and decimal sign, where they do not fit."""
    dropped: dict[str, Any] = {}
    if not spec.binds("time") and not all(matching(name, table.names) for name in spec.time):
        dropped["time"] = ()
    if spec.time_format and not spec.binds("time_format") and not _format_fits(table, spec):
        dropped["time_format"] = None
    if spec.decimal and not spec.binds("decimal") and not _decimal_fits(table, spec):
        dropped["decimal"] = None
    return spec.model_copy(update=dropped)


def _format_fits(table: Table, spec: ReadingSpec) -> bool:
    places = table.places(spec.time) or free_columns(table, spec)
    return any(len(probe_times(table, place, spec)) for place in places)


def _decimal_fits(table: Table, spec: ReadingSpec) -> bool:
    """By the columns that are read, since those fitted it in training."""
    patterns = [name.casefold() for name in spec.target or ("*",) if "*" in name]
    read = table.places((*spec.target, *spec.covariates))
    for pattern in patterns:
        read += [p for p, name in enumerate(table.names) if fnmatchcase(name.casefold(), pattern)]
    columns = [table.columns[place] for place in read if is_text(table.columns[place])]
    if conventions_shown(columns) - {spec.decimal}:
        return False
    # Whoever goes over to commas between fields, and writes none in a number, has decimal points.
    if table.delimiter == "," and spec.delimiter_sign not in (None, ","):
        return any(pc.any(pc.match_substring(column, ",")).as_py() for column in columns)
    return True
