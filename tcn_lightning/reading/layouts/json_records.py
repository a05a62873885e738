"""JSON and JSON Lines: the longest list of records, wherever it sits in a reply."""

import json
import re
from typing import Any

import numpy as np
import pyarrow as pa

from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.cells.table import Table, TextFile

# The mark of the format, which may follow the name of a JSONP call. A CSV file's title may be JSON.
OPENING = re.compile(
    rb'\s*+([\w$./* ]+\(\s*+)?(?!\{.*\}[ \t]*[\r\n]\s*+[^{\s)])(?=\{\s*"|\[\s*[\[{])'
)
FEWEST_BYTES = 8  # of a record with a time and a value
MOST_COLUMNS = 5000
Record = dict[str, Any]


def recognise(source: TextFile, spec: ReadingSpec) -> re.Match[bytes] | None:
    return OPENING.match(source.content[: 2**16])


def reshape(source: TextFile, found: re.Match[bytes], spec: ReadingSpec) -> Table:
    text = source.content.rstrip(b"); \t\r\n").decode()
    flattener = Flattener(source)
    flattener.spend(FEWEST_BYTES * (text.count("{") + text.count("[")))
    try:
        documents = _documents(text, found.end())
        records = flattener.records(documents if documents[1:] else documents[0], inside=False)
        names = list(dict.fromkeys(name for record in records for name in record))
        flattener.spend(len(names) * len(records) // 2 if len(names) <= MOST_COLUMNS else np.inf)
        columns = [_column([record.get(name) for record in records]) for name in names]
    except (ValueError, OverflowError, RecursionError) as error:
        raise UserError(f"{source.source} is not valid JSON ({error}). Get it again.") from None
    if sum(map(bool, records)) < 2:
        raise UserError(f"{source.source} is JSON without a list of records. Export it as CSV.")
    last = documents[-1] if isinstance(documents[-1], dict) else {}
    paged = any(key.lower().startswith("next") and last[key] for key in last.keys() - set(names))
    notes = ["the reply names a next page, whose records are not in this file"] if paged else []
    lines = np.arange(len(records)) + 1
    return Table(source.source, names, columns, lines, unit="record", notes=notes)


def _documents(text: str, start: int) -> list[Any]:
    """One, or as many as follow one another in JSON Lines."""
    decoder = json.JSONDecoder()
    documents = []
    while start < len(text):
        if text[start].isspace():
            start += 1
        else:
            document, start = decoder.raw_decode(text, start)
            documents.append(document)
    return documents


def _column(cells: list[Any]) -> pa.Array:
    """Whole numbers stay text, since they may be long names. No dialect bears on the others."""
    kinds = set(map(type, cells)) - {type(None)}
    if float in kinds and kinds <= {int, float}:
        return pa.array(np.array(cells, dtype=float), from_pandas=True)
    # Among text, 1.062 could pass for a thousand times as much, and 1.0620 cannot.
    cells = [re.sub(r"\.\d{3}$", r"\g<0>0", repr(x)) if type(x) is float else x for x in cells]
    return pa.array([None if x is None else str(x) for x in cells], pa.string())


class Flattener:
    """Its work is held to the size of the file, which some nestings would multiply."""

    def __init__(self, source: TextFile) -> None:
        self.source = source.source
        self.allowance = 1.5 * len(source.content) + 1e6

    def spend(self, cells: float) -> None:
        self.allowance -= cells
        if self.allowance < 0:
            raise UserError(
                f"{self.source} is JSON whose records make no table. Give each the same few keys, "
                'as in [{"time": ..., "load": ...}, ...].'
            )

    def records(self, node: Any, inside: bool) -> list[Record]:
        """An object `inside` a list, such as one meter's, passes its facts on to its records."""
        if isinstance(node, list):
            rows = (_numbered(item) if isinstance(item, list) else item for item in node)
            found = [x for row in rows if isinstance(row, dict) for x in self.records(row, True)]
            self.spend(len(found))
            return found
        if not inside and (of_pandas := _of_pandas(node)):
            return self.records(of_pandas, inside)
        nested = {key: x for key, x in node.items() if isinstance(x, dict | list)}
        if not nested:
            return [node] if inside else []
        facts = {k: x for k, x in node.items() if k not in nested}
        lists = {}
        columns = {}
        for key, value in nested.items():
            found = self.records(value, inside)
            if len(found) > (1 if inside else 0):
                lists[key] = found
            elif found:
                self.spend(sum(1 + (len(key) + len(name)) // 16 for name in found[0]))
                facts |= {f"{key}.{name}": cell for name, cell in found[0].items()}
            elif value and not inside and isinstance(value, list):
                columns[key] = value
        if len(columns) > 1 and len(set(map(len, columns.values()))) == 1:  # a list per column
            self.spend(FEWEST_BYTES * len(next(iter(columns.values()))))
            rows_of_cells = zip(*columns.values(), strict=True)
            lists[""] = [dict(zip(columns, row, strict=True)) for row in rows_of_cells]
        if not lists:
            return [facts] if inside else []
        longest = _longest(lists)
        self.spend(sum(map(len, longest)) // 4)
        if not inside:
            return longest
        self.spend(len(facts) * len(longest))
        return [facts | record for record in longest]


def _longest(lists: dict[str, list[Record]]) -> list[Record]:
    """With those of the same form, as a list per series has. Some records may have more keys."""
    longest = max(lists.values(), key=len)
    keys = [{name for x in found for name in x} for found in (longest, *lists.values())]
    usual = [set(found[0]).intersection(*found) for found in (longest, *lists.values())]
    alike = [
        key
        for key, own, always in zip(lists, keys[1:], usual[1:], strict=True)
        if len(own & keys[0]) > 1 and (always <= keys[0] or usual[0] <= own)
    ]
    if len(alike) < 2:
        return longest
    return [x | {"key": f"{k}/{x['key']}" if "key" in x else k} for k in alike for x in lists[k]]


def _of_pandas(node: Record) -> list[Record]:
    """The records of what `to_json` writes by columns, by index, as `split` or for a Series."""

    def are_labels(keys: Any) -> bool:  # of rows: numbers or times
        return isinstance(keys, dict) and len(keys) > 1 and all(x[:1].isdigit() for x in keys)

    first: Any = next(iter(node.values()), None)
    if all(isinstance(node.get(key), list) for key in ("columns", "data")):
        names = [x.get("name") if isinstance(x, dict) else x for x in node["columns"]]
        cells = (row for row in node["data"] if isinstance(row, list))
        rows = [dict(zip(map(str, names), row, strict=False)) for row in cells]
        labels = node["index"] if isinstance(node.get("index"), list) else range(len(rows))
    elif (
        are_labels(first)
        and not (are_labels(node) and len(node) > len(first))
        and all(isinstance(x, dict) and x.keys() == first.keys() for x in node.values())
    ):
        labels = first
        rows = [{name: x[label] for name, x in node.items()} for label in first]
    elif are_labels(node) and not isinstance(first, list):
        labels = node
        rows = [x if isinstance(x, dict) else {"value": x} for x in node.values()]
    else:
        return []
    if any(str(label).isdigit() and len(str(label)) < 4 for label in labels):  # row numbers
        return rows
    return [{"index": label} | row for label, row in zip(labels, rows, strict=False)]


def _numbered(cells: list[Any]) -> Record:
    return {f"column{place}": cell for place, cell in enumerate(cells, 1)}
