"""Ways to lay a table out other than one row per time. A publisher's layout is one short file.

It has `recognise`, which returns what it found or None, and `reshape`, which then gives a table of
one row per time. List it below.
"""

from typing import Any, Protocol, TypeVar

from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.reading.cells.table import Table, TextFile
from tcn_lightning.reading.layouts import date_parts, day_rows, json_records, nem12, unread

Source = TypeVar("Source", Table, TextFile)
Given = TypeVar("Given", contravariant=True)


class Layout(Protocol[Given]):
    def recognise(self, source: Given, spec: ReadingSpec) -> Any: ...

    def reshape(self, source: Given, found: Any, spec: ReadingSpec) -> Table: ...


OF_TEXT: tuple[Layout[TextFile], ...] = (nem12, json_records, unread)  # for text that is no table
OF_TABLES: tuple[Layout[Table], ...] = (unread, date_parts, day_rows)  # in turn


def laid_out(
    source: Source, layouts: tuple[Layout[Source], ...], spec: ReadingSpec
) -> Source | Table:
    result: Any = source
    for layout in layouts:
        if isinstance(result, type(source)) and (found := layout.recognise(result, spec)):
            result = layout.reshape(result, found, spec)
    return result
