"""Parquet files and folders as their writers leave them."""

import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from made import load_frame, read

from tcn_lightning import UserError
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.reading.files.selection import parquet_of
from tcn_lightning.reading.files.series_index import SeriesIndex
from tcn_lightning.reading.files.sources import File

KEYS = {"target": "load", "series": "meter"}
CITIES = "Köln", "New York", "a/b"


def meters(names):
    rows = pd.concat([load_frame(48, seed=at) for at in range(len(names))], ignore_index=True)
    return pa.table(rows).append_column("meter", pa.array(names).take(np.arange(len(rows)) // 48))


def test_partitions_have_their_own_names_also_alone(tmp_path):
    pq.write_to_dataset(meters(CITIES), tmp_path, partition_cols=["meter"])
    for name in ("_committed_1", "meter=New%20York/_started_1"):
        (tmp_path / name).write_text('{"added": []}')
    assert read(tmp_path, **KEYS).series == CITIES
    assert read(tmp_path / "meter=New%20York", **KEYS).series == ("New York",)


def test_a_delta_table_is_refused(tmp_path):
    pq.write_table(meters(CITIES), tmp_path / "part-0.parquet")
    (tmp_path / "_delta_log").mkdir()
    for source in (tmp_path, tmp_path / "*.parquet"):
        with pytest.raises(UserError, match="Delta table"):
            read(source, **KEYS)


@pytest.mark.parametrize(
    "names",
    [
        pa.array([uuid.UUID(int=2**127 + at).bytes for at in (1, 2)], pa.uuid()),
        pa.array([871234567890123456, 871234567890123457, None]),
        pa.DictionaryArray.from_arrays(pa.array([0, 1], pa.uint32()), ["a", "b"]),
    ],
    ids=["UUIDs", "long numbers beside a gap", "categories of polars"],
)
def test_series_have_the_same_names_in_a_table_a_file_and_a_census(tmp_path, names):
    pq.write_table(meters(names), path := tmp_path / "meters.parquet")
    expected = tuple("NA" if name is None else str(name) for name in names.to_pylist())
    assert read(meters(names), **KEYS).series == read(path, **KEYS).series == expected
    assert tuple(SeriesIndex.of(path, ReadingSpec.parse(KEYS)).values) == expected


def test_a_file_that_is_read_in_batches_is_not_kept_in_memory(tmp_path):
    values = pa.table({"load": np.random.default_rng(0).random(2_000_000)})
    pq.write_table(values, path := tmp_path / "big.parquet", row_group_size=50_000)
    del values
    before, held = pa.total_allocated_bytes(), []
    with parquet_of(File(path.name, lambda: pa.OSFile(str(path))), ReadingSpec()) as parquet:
        held += [pa.total_allocated_bytes() - before for _ in parquet.iter_batches(50_000)]
    assert max(held) < path.stat().st_size / 4


def test_sparse_columns_are_read():
    frame = load_frame(48).assign(open=pd.arrays.SparseArray([0, 1] * 24))
    assert read(frame, target="load", past="open").past.values.sum() == 24
