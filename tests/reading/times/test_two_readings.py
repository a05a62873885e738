"""Where times could be read in two ways, the values are right or the key is named."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made import advised, load_frame, read, series_of

from tcn_lightning import UserError, fit

DAILY = {"resample": "1d", "aggregate": "sum"}


def ones(times):
    return pd.DataFrame({"time": times, "load": 1.0})


@settings(max_examples=40)
@given(
    st.permutations([60, 30, 15, 5]),
    st.lists(st.integers(0, 10**6), max_size=6),
    st.booleans(),
)
def test_a_sum_is_whole_or_a_gap_when_the_step_changes(tmp_path_factory, minutes, lost, apart):
    parts = [
        ones(
            pd.date_range(f"2025-03-{day:02}", periods=5 * 1440 // step, freq=f"{step}min")
        ).assign(load=step)
        for day, step in zip((1, 6), minutes, strict=False)
    ]
    rows = pd.concat(parts, ignore_index=True)
    lost = rows.index[[at % len(rows) for at in lost]]
    source = kept = rows.drop(lost)
    if apart:  # in two files, which their columns keep from being read together
        source, later = tmp_path_factory.mktemp("steps"), kept["time"] >= "2025-03-06"
        kept[~later].to_csv(source / "a.csv", index=False)
        kept[later].assign(note="new").to_csv(source / "b.csv", index=False)
    # Without its first row, the file could be one of interval ends.
    hourly = {"resample": "1h", "aggregate": "sum", "stamps": "start" if 0 in lost else "auto"}
    sums = series_of(read(source, target="load", **hourly)).dropna()
    assert set(sums) == {60} and len(sums) >= 240 - len(lost) - 2


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-01-01 01:00", "2024-01-20 23:00", freq="h"),
        pd.date_range("2024-01-01 01:00", "2024-01-21 00:00", freq="h"),
        pd.date_range("2024-01-01 00:15", "2024-01-20 09:00", freq="15min"),
        pd.date_range("2023-01-01 01:00", "2024-01-01 00:00", freq="h", tz="Europe/Berlin"),
    ],
    ids=["to 23:00", "a row more", "cut short", "January to January"],
)
def test_sums_that_would_differ_ask_whether_times_end(times):
    with pytest.raises(UserError, match=r"dataset\.stamps=end or"):
        read(ones(times), **DAILY)
    assert series_of(advised(ones(times), **DAILY)).iloc[0] == pd.Timedelta("1d") / times.freq
    assert len(read(ones(times))) == len(times)


def opening_hours(zone):
    times = pd.date_range("2024-01-01", "2024-04-19 23:30", freq="30min", tz=zone)
    return times[(times.day_of_week < 5) & (times.hour >= 9) & (times.hour < 16)]


@pytest.mark.parametrize("written", ["offsets", "epoch"])
@pytest.mark.parametrize(
    "times",
    [
        opening_hours("America/New_York"),
        pd.date_range("2023-01-01", periods=200, tz="Europe/London"),
        pd.date_range("2023-01-02", periods=60, freq="W-MON", tz="Australia/Sydney"),
        pd.date_range("2018-01-01", periods=40, freq="MS", tz="Europe/Athens"),
        pd.date_range("2018-01-01", periods=40, freq="MS", tz="Asia/Tokyo"),
    ],
    ids=["opening hours", "days", "weeks", "months", "months without summer time"],
)
def test_a_local_schedule_in_utc_is_refused_with_a_zone_that_reads_it(times, written):
    frame = ones(times.tz_convert("UTC") if written == "offsets" else times.as_unit("s").asi8)
    found = series_of(advised(frame)).index
    assert list(found) == list(times) and list(found.hour) == list(times.hour)


def test_daylight_and_outages_are_no_schedule():
    times = pd.date_range("2024-02-01", "2024-06-01", freq="h", tz="UTC", inclusive="left")
    daylight = np.abs(times.hour - 11.5) < 4 + times.day_of_year / 50
    outages = np.random.default_rng(0).random(len(times) // 4 + 1).repeat(4)[: len(times)] < 0.1
    for kept in (daylight, ~outages):
        assert read(ones(times[kept])).measured.sum() == kept.sum()


def test_readings_about_the_turn_of_the_month_are_not_merged():
    days = pd.to_timedelta(np.random.default_rng(0).integers(-1, 2, 30), "D")
    with pytest.raises(UserError, match="Label each row by its month"):
        read(ones(pd.date_range("2020-01-01", periods=30, freq="MS") + days))


def test_revised_rows_get_advice_that_keeps_the_latest():
    final = load_frame(100)
    versions = [final.assign(load=final["load"] - 5), final]
    rows = pd.concat(
        x.assign(published=x["time"] + pd.Timedelta(days=n))
        for n, x in zip((1, 30), versions, strict=True)
    )
    np.testing.assert_allclose(series_of(advised(rows, target="load", time="time")), final["load"])


def test_an_absurd_stride_is_refused():
    with pytest.raises(UserError, match="more steps than any data has"):
        fit(load_frame(), model="persistence").evaluate(load_frame(), stride=10**23)
