"""Bad and ambiguous files are refused with the place, the cause and the option that settles it."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made import load_frame, sites_frame

from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.task import define_task
from tcn_lightning.datasets.loading import load_panel
from tcn_lightning.errors import UserError
from tcn_lightning.reading.files import sources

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
    "upsampling": (CLEAN, {"resample": "15min"}, "shorter than the step"),
    "some offsets": (with_line(9, "2024-01-01 07:00:00+01:00,5"), {}, "no UTC offset"),
    "zone": (CLEAN, {"timezone": "Europe/Madird"}, "Did you mean 'Europe/Madrid'"),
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


def test_a_missing_file_names_its_neighbour(tmp_path):
    (tmp_path / "load.csv").write_text(CLEAN)
    with pytest.raises(UserError, match=r"no file .*laod.csv. Did you mean 'load.csv'"):
        load_panel(DatasetSpec(path=tmp_path / "laod.csv"))


def test_an_archive_may_not_unpack_beyond_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MOST_BYTES", 5000)
    with pytest.raises(UserError, match="holds more than"):
        attempt(tmp_path, gzip.compress(CLEAN.encode()))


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
