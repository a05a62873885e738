"""Bad and ambiguous files are refused with the place, the cause and the option that settles it."""

import gzip
import pickle
import resource
import zipfile
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made import advised, load_frame, read, series_of, sites_frame

from tcn_lightning.data.memory import usable_bytes
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.task import define_task
from tcn_lightning.datasets.loading import load_panel
from tcn_lightning.errors import UserError
from tcn_lightning.reading.assembly import assemble
from tcn_lightning.reading.cells import time_columns
from tcn_lightning.reading.files import delimited, sources

FRAME = load_frame(400)
CLEAN = FRAME.to_csv(index=False)


def with_line(number, line):
    lines = CLEAN.splitlines()
    return "\n".join([*lines[: number - 1], line, *lines[number:]]) + "\n"


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


ONE_DAY = csv(load_frame(200, freq="5min", start="2024-02-01"), date_format="%d/%m/%Y %H:%M")
THOUSANDS = csv(FRAME.assign(load=(FRAME["load"] / 7).round(3)), sep=";", float_format="%.3f")
TWO_STEPS = pd.concat([load_frame(200), load_frame(600, freq="15min", start="2024-01-09 08:00")])
EVENTS = pd.to_datetime(np.random.default_rng(0).uniform(1.7e9, 1.71e9, 400), unit="s").round("ms")
CASES = {
    "empty": ("", {}, "is empty"),
    "header only": ("time,load\n", {}, "no rows"),
    "binary": (bytes(range(256)) * 20, {}, "binary file"),
    "damaged archive": (gzip.compress(CLEAN.encode())[:300], {}, "damaged or cut short"),
    "one column": ("load\n1\n2\n", {}, "needs a time column"),
    "no times": ("a,load\n" + "x,1\n" * 9, {}, "no column of times.*dataset.time"),
    "unknown column": (CLEAN, {"target": "laod"}, "no column 'laod'.*Did you mean 'load'"),
    "column twice": (csv(FRAME[["time", "load", "load"]]), {"target": "load"}, "fits several"),
    "two roles": (CLEAN, {"target": "load", "future": "load"}, "both dataset.future and"),
    "no target": (csv(FRAME.assign(more=1)), {}, "dataset.target.*'load', 'more'"),
    "constant": (csv(FRAME.assign(load=5)), {}, "'load' is constant"),
    "one row": (csv(FRAME[:1]), {}, "Too little data"),
    "too short": (csv(FRAME[:60]), {"horizon": 24}, "Too little data.*dataset.horizon"),
    "stray early time": (with_line(9, "1970-01-01 00:00:00,5"), {}, "line 9 .*dataset.start"),
    "stray late time": (with_line(9, "2204-01-01 07:00:00,5"), {}, "line 9 .*dataset.end"),
    "impossible date": (with_line(9, "2024-02-31 07:00:00,5"), {}, "line 9: '2024-02-31"),
    "two date formats": (with_line(9, "01/01/2024 07:00,5"), {}, "line 9: .*format of the other"),
    "another delimiter": (with_line(9, "Mon 2024-01-01 07:00;5"), {}, "line 9: .*not a time"),
    "row without a time": (with_line(9, ",5"), {}, "line 9: .*not a time"),
    "day or month": (ONE_DAY, {}, "line 2: .*'01/02/2024'.*dataset.dayfirst"),
    "decimal or thousands": (THOUSANDS, {}, "line 2: .*dataset.decimal"),
    "two decimal signs": (with_line(9, '2024-01-01 07:00:00,"1,5"'), {}, "line 9: '1,5'"),
    "word": (with_line(9, "2024-01-01 07:00:00,err"), {}, "line 9: 'err'.*dataset.missing"),
    "infinity": (with_line(9, "2024-01-01 07:00:00,inf"), {}, "line 9: 'inf'"),
    "extra field": (with_line(9, "2024-01-01 07:00:00,1,5"), {}, "line 9 has 3 fields"),
    "bare decimal commas": (CLEAN.replace(".", ","), {}, "3 fields but the header has 2"),
    "open quote": (with_line(350, '2024-01-15 12:00:00,"5'), {}, "line 350 opens a quote"),
    "contradiction": (
        CLEAN + "2024-01-01 07:00:00,5\n",
        {},
        "line 9 .*line 402.*dataset.duplicates",
    ),
    "several series": (csv(sites_frame()), {"target": "load"}, "dataset.series='site'"),
    "changing static": (
        csv(sites_frame()),
        {"target": "load", "series": "site", "static": "plan"},
        "'plan'.*changes within",
    ),
    "between steps": (with_line(9, "2024-01-01 07:20:00,5"), {}, "line 9 .*dataset.resample=1h"),
    "step changes": (csv(TWO_STEPS), {}, "from 1h to 15min.*dataset.resample=1h"),
    "irregular": (csv(FRAME.assign(time=EVENTS)), {}, "follow no step.*dataset.resample"),
    "events": (
        csv(FRAME.assign(time=EVENTS.round("min")).drop_duplicates("time")),
        {},
        "dataset.aggregate=sum",
    ),
    "two currencies": (
        csv(FRAME.assign(load=["$1", *map("€{}".format, range(399))])),
        {},
        "one unit",
    ),
    "cut json": (FRAME.to_json(orient="records", date_format="iso")[:-9], {}, "not valid JSON"),
    "json without records": ('{"error": "no key"}', {}, "JSON without a list of records"),
    "an unnamed last column": (CLEAN.replace(",", ";").replace(".", ";"), {}, "header has 2"),
    "empty among spaces": (
        "time load wind\n"
        + "".join(f"{t:%FT%R}  {'' if t == FRAME.time[7] else 5:3}  1\n" for t in FRAME.time),
        {"target": "load"},
        "line 9 has 2 fields",
    ),
    "upsampling": (CLEAN, {"resample": "15min"}, "shorter than the step"),
    "some offsets": (with_line(9, "2024-01-01 07:00:00+01:00,5"), {}, "no UTC offset"),
    "zone": (CLEAN, {"timezone": "Europe/Madird"}, "Did you mean 'Europe/Madrid'"),
    "year": (CLEAN, {"year": 21}, "dataset.year=21 must lie"),
    "country": (CLEAN, {"holidays": "XX"}, "not a known country"),
    "duration": (CLEAN, {"horizon": "90min"}, "not a whole number of steps of 1h"),
    "unit": (CLEAN, {"window": "3 fortnights"}, "not a duration"),
    "bounds": (CLEAN, {"bounds": [5, 1]}, "lower bound first"),
}


def attempt(folder, content, **spec):
    path = folder / "load.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    spec = DatasetSpec.parse({"path": path, "recognise": True} | spec)
    panel = load_panel(spec)
    define_task(panel, spec)
    return panel


@pytest.mark.parametrize("case", CASES)
def test_refusal(tmp_path, case):
    content, spec, message = CASES[case]
    with pytest.raises(UserError, match=message):
        attempt(tmp_path, content, **spec)


def test_the_option_that_a_refusal_names_settles_it(tmp_path):
    assert attempt(tmp_path, ONE_DAY, dayfirst=True).time(0).month == 2
    assert attempt(tmp_path, ONE_DAY, dayfirst=False).time(0).month == 1
    point, comma = (attempt(tmp_path, THOUSANDS, decimal=sign) for sign in ("point", "comma"))
    np.testing.assert_allclose(comma.target.values, 1000 * point.target.values)
    assert len(attempt(tmp_path, CASES["stray early time"][0], start="2024-01-01")) == 400
    assert len(attempt(tmp_path, csv(TWO_STEPS), resample="1h")) == 350


@pytest.mark.parametrize(
    ("case", "key"),
    [("day or month", "dayfirst"), ("word", "missing"), ("contradiction", "duplicates")],
)
def test_a_refusal_carries_its_key_and_file_even_between_processes(tmp_path, case, key):
    with pytest.raises(UserError) as refusal:
        attempt(tmp_path, CASES[case][0])
    error = pickle.loads(pickle.dumps(refusal.value))
    assert (error.key, error.file, str(error)) == (f"dataset.{key}", "load.csv", str(refusal.value))


def test_a_missing_file_names_its_neighbour(tmp_path):
    (tmp_path / "load.csv").write_text(CLEAN)
    with pytest.raises(UserError, match=r"no file .*laod.csv. Did you mean 'load.csv'"):
        load_panel(DatasetSpec(path=tmp_path / "laod.csv"))


def test_an_archive_may_not_unpack_beyond_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MOST_BYTES", 5000)
    with pytest.raises(UserError, match="holds more than"):
        attempt(tmp_path, gzip.compress(CLEAN.encode()))


def test_series_and_steps_may_not_exceed_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(assemble, "MOST_CELLS", 2000)
    with pytest.raises(UserError, match=r"700 steps of 1h for 3 series.*limit of 2,000"):
        attempt(tmp_path, csv(sites_frame()), target="load", series="site")


def test_the_limits_follow_the_memory_that_is_allowed(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (2**20, -1))
    assert usable_bytes() == 2**20


@pytest.mark.parametrize("error", [MemoryError, pa.ArrowMemoryError])
def test_running_out_of_memory_is_a_refusal(tmp_path, monkeypatch, error):
    monkeypatch.setattr(sources, "to_utf8", Mock(side_effect=error))
    with pytest.raises(UserError, match=r"does not fit into .* GB of memory"):
        attempt(tmp_path, CLEAN)


def test_an_endless_line_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "LONGEST_LINE", 500)
    with pytest.raises(UserError, match="line 9 is longer than"):
        attempt(tmp_path, with_line(9, "x" * 1001))


def test_few_of_a_wide_files_columns_are_searched_for_times(monkeypatch):
    monkeypatch.setattr(time_columns, "OUTER_COLUMNS", 2)
    monkeypatch.setattr(
        time_columns, "looks_numeric", probe := Mock(wraps=time_columns.looks_numeric)
    )
    wide = pd.DataFrame(np.ones((400, 100))).add_prefix("m")
    wide.insert(50, "time", FRAME["time"])
    assert len(read(wide, target="m7")) == 400
    assert probe.call_count < 20


@pytest.mark.parametrize("stray", ["9999-12-31", "2999-12-31", "1601-01-01", "0001-01-01"])
def test_a_stray_date_is_cut_off_as_advised(tmp_path, stray):
    (tmp_path / "load.csv").write_text(with_line(9, f"{stray} 07:00:00,5"))
    series = series_of(advised(tmp_path / "load.csv", timezone="Europe/Berlin"))
    np.testing.assert_array_equal(series, FRAME["load"].mask(FRAME.index == 7))


def test_advice_keeps_the_missing_words_that_were_given(tmp_path):
    (tmp_path / "load.csv").write_text(CLEAN + "2024-01-18 00:00:00,err\n2024-01-18 01:00:00,off\n")
    assert advised(tmp_path / "load.csv", missing="off").measured.sum() == 400


def test_a_file_of_an_archive_that_is_no_data_can_be_left_out(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("load.csv", CLEAN)
        archive.writestr("about.csv", "site,height\nnorth,1\nsouth,2\n")
    with pytest.raises(UserError, match=r"about\.csv.*dataset\.member"):
        read(tmp_path / "all.zip")


@settings(max_examples=150)
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 60) | st.integers(0, len(CLEAN)),
            st.integers(0, 30),
            st.sampled_from([*(c.encode() for c in ',;"\n\r\t :-.T9é€'), b"", b"\x00", b"\xff"]),
        ),
        min_size=1,
        max_size=4,
    )
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, edits):
    content = CLEAN.encode()
    for start, length, inserted in edits:
        content = content[:start] + inserted + content[start + length :]
    try:
        panel = attempt(tmp_path, content)
    except UserError as error:
        assert len(str(error)) < 600
    else:
        assert panel.cadence.step == "1h"
