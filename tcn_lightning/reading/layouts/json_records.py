"""JSON and JSON Lines: the longest list of records, wherever it sits in a reply."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tcn_lightning.data.spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.cells.table import Table, TextFile

# A first line of JSON may also be the title of a CSV file.
OPENING = re.compile(rb'\s*(?!\{.*\}\s*[\r\n]\s*[^{\s])(\{\s*"|\[\s*[\[{])')
Record = dict[str, Any]


def recognise(source: TextFile, spec: ReadingSpec) -> bool:
    return bool(OPENING.match(source.content[: 2**16]))


def reshape(source: TextFile, found: bool, spec: ReadingSpec) -> Table:
    # Lines become one list. Numbers stay text, to be read like those of any file.
    text = b"[%b]" % re.sub(rb"(?<=[}\]])(?=\s*[\r\n]\s*[{\[])", b",", source.content)
    try:
        documents = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
        records = _records(documents if documents[1:] else documents[0], inside=False)
    except (ValueError, RecursionError) as error:
        raise UserError(f"{source.source} is not valid JSON ({error}). Get it again.") from None
    if sum(map(bool, records)) < 2:
        raise UserError(f"{source.source} is JSON without a list of records. Export it as CSV.")
    names = list(dict.fromkeys(name for record in records for name in record))
    columns = [pa.array([record.get(name) for record in records], pa.string()) for name in names]
    return Table(source.source, names, columns, np.arange(len(records)) + 1, unit="record")


def _records(node: Any, inside: bool) -> list[Record]:
    """An object `inside` a list, such as one meter's, passes its own facts on to its records."""
    if isinstance(node, list):
        rows = (_numbered(item) if isinstance(item, list) else item for item in node)
        return [record for row in rows if isinstance(row, dict) for record in _records(row, True)]
    facts, lists, columns = {}, {}, {}
    for key, value in node.items():
        if not isinstance(value, dict | list):
            facts[key] = str(value) if isinstance(value, bool) else value
        elif len(found := _records(value, inside)) > 1:
            lists[key] = found
        elif found:
            facts |= {f"{key}.{name}": cell for name, cell in found[0].items()}
        elif value and not inside and isinstance(value, list):
            columns[key] = value
    if len(columns) > 1 and len(set(map(len, columns.values()))) == 1:  # a list per column
        lists[""] = _records(pd.DataFrame(columns, dtype=object).to_dict("records"), inside)
    longest: list[Record] = max(lists.values(), key=len, default=[{}] * inside)
    alike = {key: found for key, found in lists.items() if found[0].keys() == longest[0].keys()}
    if len(alike) > 1:  # a list per series
        longest = [{"key": key} | record for key, found in alike.items() for record in found]
    return [facts | record for record in longest] if inside else longest


def _numbered(cells: list[Any]) -> Record:
    return {f"column{place}": cell for place, cell in enumerate(cells, 1)}
