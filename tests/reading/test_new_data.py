"""New data for a run goes by the run's dialect, unless it is plainly written otherwise."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made import load_frame, read, series_of

from tcn_lightning import UserError
from tcn_lightning.data.reading_spec import Found
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.task import define_task
from tcn_lightning.reading.read import read_for, read_panel

# Three decimals, and days up to the 12th, so that a wrong dialect would give wrong values.
FRAME = load_frame(280).assign(load=lambda rows: (rows["load"] / 50).round(3))
NAME = "Größe"
GERMAN = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M", "encoding": "cp1252"}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(frame=FRAME, name=NAME, title="", encoding="utf-8", path="data.csv", **dialect):
    rows = frame.rename(columns={"load": name}).to_csv(index=False, float_format="%.3f", **dialect)
    Path(path).write_bytes((title + rows).encode(encoding))
    return path


def task_of(source, **keys):
    spec = DatasetSpec.parse({"recognise": True, "horizon": 2, "window": 8} | keys)
    return define_task(read_panel(source, spec), spec)


def assert_read(task, source, frame=FRAME, **keys):
    series = series_of(read_for(task, source, keys))
    assert list(series.index) == list(frame["time"])
    np.testing.assert_allclose(series, frame["load"])


def test_a_run_keeps_the_dialect_of_its_file():
    found = task_of(written(**GERMAN)).found
    assert (found.encoding, found.delimiter) == ("cp1252", ";")


def test_of_files_that_may_differ_it_keeps_none():
    assert read([written(path="a.csv"), written(path="b.csv", **GERMAN)]).found == Found()


@pytest.mark.parametrize("given", [False, True], ids=["found", "given"])
@pytest.mark.parametrize(
    "dialect",
    [
        GERMAN | {"title": "Zähler 7\n\n"},
        GERMAN,
        GERMAN | {"encoding": "utf-8"},
        GERMAN | {"encoding": "utf-16", "sep": "\t"},
        {},
        {"decimal": ",", "sep": ";"},
        {"date_format": "%Y/%m/%d %H:%M", "header": ["when", NAME]},
    ],
)
def test_new_data_may_be_written_otherwise(given, dialect):
    keys = {"encoding": "cp1252", "delimiter": ";", "decimal": "comma", "header": 3, "time": "time"}
    keys |= {"time_format": "%d.%m.%Y %H:%M"}
    task = task_of(written(title="Zähler 7\n\n", **GERMAN), **keys if given else {})
    if not given and dialect.get("sep") == "\t":  # nothing tells what 1,234 is between tabs
        with pytest.raises(UserError, match=r"dataset\.decimal"):
            read_for(task, written(**dialect), {})
    else:
        assert_read(task, written(**dialect))
    FRAME.rename(columns={"load": NAME}).to_parquet("data.parquet")
    assert_read(task, "data.parquet")


@pytest.mark.parametrize(("page", "name"), [("cp1251", "Нагрузка"), ("gbk", "有功功率")])
def test_the_code_page_of_a_run_serves_new_data_that_is_not_unicode(page, name):
    task = task_of(written(name=name, encoding=page), encoding=page)
    assert_read(task, written(name=name, encoding=page))
    assert_read(task, written(name=name))


def test_the_delimiter_of_a_run_settles_what_a_file_leaves_open():
    noted = FRAME.assign(note="read; checked")
    task = task_of(written(noted), delimiter=",", target=NAME)
    assert_read(task, written(noted))
    assert_read(task, written(sep=";", decimal=","))
    assert_read(task_of(written(sep="~"), delimiter="~"), written(sep="~"))
    assert_read(task_of(written()), written(noted))


def test_another_column_may_show_another_decimal_sign():
    frame = FRAME.assign(wind=(FRAME["load"] / 9).round(3))
    task = task_of(written(frame, **GERMAN), target=NAME, past="wind", decimal="comma")
    assert_read(task, written(frame, sep=";"))


def test_a_column_that_is_not_read_shows_no_decimal_sign():
    path = written(FRAME.assign(latitude="52.5123"), name="meter_1", **GERMAN)
    assert_read(task_of(path, wide=True, target="meter_*", decimal="comma"), path)


def test_the_order_of_a_runs_dates_holds_unless_it_is_impossible():
    task = task_of(written(**GERMAN), dayfirst=True)
    assert_read(task, written(FRAME[30:40], **GERMAN), FRAME[30:40])
    later = FRAME.assign(time=FRAME["time"] + pd.Timedelta(days=5))
    assert_read(task, written(later, date_format="%m/%d/%Y %H:%M"), later)


def test_the_member_of_a_run_is_taken_where_an_archive_has_it():
    with zipfile.ZipFile("two.zip", "w") as two, zipfile.ZipFile("one.zip", "w") as one:
        two.write(written(), "a.csv")
        one.write(written(), "c.csv")
        two.write(written(FRAME.assign(load=0.5)), "b.csv")
    task = task_of("two.zip", member="a.csv")
    assert_read(task, "two.zip")
    assert_read(task, "one.zip")


def test_a_key_that_is_given_for_the_new_data_binds():
    with pytest.raises(UserError, match="cannot be read as utf-8"):
        read_for(task_of(written()), written(**GERMAN), {"encoding": "utf-8"})
