"""Tables in memory: those of pandas, and any with Arrow's stream interface, as polars has."""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from tcn_lightning.errors import UserError
from tcn_lightning.reading.cells.table import Table


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Frame: TypeAlias = "pd.DataFrame | pd.Series[Any] | ArrowStream"


def as_frame(data: object) -> pd.DataFrame | None:
    """None for paths."""
    if isinstance(data, pd.Series):
        numbered = pd.api.types.is_integer_dtype(data.index) and not data.index.name
        return (data.rename_axis("step") if numbered else data).to_frame(data.name or "value")
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "__arrow_c_stream__"):
        with suppress(pa.ArrowInvalid):  # a lone column
            return from_arrow(pa.table(data))
    paths = data if isinstance(data, Sequence) else [data]
    if all(isinstance(path, str | os.PathLike) for path in paths):
        return None
    raise UserError(
        f"Cannot read data of the type {type(data).__name__}. Give paths, a pandas Series, or a "
        "table of pandas, Arrow or polars (collect a lazy one first)."
    )


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """pandas would make floats of whole numbers beside a gap, and long names would merge."""
    gappy = {x.type for x in table.columns if pa.types.is_integer(x.type) and x.null_count}
    kinds = {kind: pd.ArrowDtype(kind) for kind in gappy}
    return table.to_pandas(date_as_object=False, types_mapper=kinds.get)


def from_frame(frame: pd.DataFrame, source: str) -> Table:
    parts = list(frame.items())
    for level, name in reversed(list(enumerate(frame.index.names))):
        values = frame.index.get_level_values(level)
        if name not in frame.columns and (name or not pd.api.types.is_integer_dtype(values)):
            parts.insert(0, (name or "", values.to_series()))
    return Table(
        source,
        names=[str(name).strip() for name, _ in parts],
        columns=[_to_arrow(column) for _, column in parts],
        lines=np.arange(1, len(frame) + 1),
        unit="row",
    )


def _to_arrow(column: "pd.Series[Any]") -> pa.Array:
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    elif pd.api.types.is_object_dtype(column) or column.dtype.kind == "c":  # any mix, or complex
        column = column.map(str, na_action="ignore").astype("string")
    array = pa.array(column, from_pandas=True)
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
