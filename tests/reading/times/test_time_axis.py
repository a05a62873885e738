import numpy as np
import pandas as pd
import pytest
from made import advised, load_frame

from tcn_lightning import fit
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.read import read_panel


def read(frame, **spec):
    return read_panel(frame, ReadingSpec(**spec, recognise=True))


def times_of(panel):
    return list(panel.cadence.index(panel.seconds))


def values_of(panel):
    return panel.target.values[0, :, 0]


@pytest.fixture
def year():
    """Both clock changes of a year."""
    return load_frame(6000, start="2023-03-01", tz="Europe/Madrid")


def on_the_wall(frame):
    return frame.assign(time=frame["time"].dt.strftime("%d.%m.%Y %H:%M"))


def test_changing_offsets_give_an_even_axis_that_goes_on_in_their_zone(year):
    panel = read(year.assign(time=year["time"].map(str)))
    assert list(map(str, times_of(panel))) == list(map(str, year["time"]))
    np.testing.assert_array_equal(values_of(panel), year["load"])
    assert str(panel.extended(24 * 200).time(-1)).endswith("+02:00")


@pytest.mark.parametrize("order", [1, -1])
def test_naive_local_times_with_their_zone_equal_the_true_ones(year, order):
    panel = read(on_the_wall(year)[::order], timezone="Europe/Madrid")
    assert panel.fingerprint == read(year).fingerprint


def test_naive_local_times_without_a_zone_stay_on_the_wall_clock(year):
    panel = read(on_the_wall(year))
    values = pd.Series(values_of(panel), times_of(panel))
    assert list(values.index[values.isna()]) == [pd.Timestamp("2023-03-26 02:00")]
    twice = year["load"][on_the_wall(year)["time"] == "29.10.2023 02:00"]
    assert len(twice) == 2 and values["2023-10-29 02:00"] == pytest.approx(twice.mean())
    assert any("dataset.timezone" in note for note in panel.notes)


def test_an_unsorted_repeated_hour_is_a_gap_and_no_guess(year):
    panel = read(on_the_wall(year).sample(frac=1, random_state=0), timezone="Europe/Madrid")
    gaps = np.array(times_of(panel))[np.isnan(values_of(panel))]
    assert list(map(str, gaps)) == ["2023-10-29 02:00:00+02:00", "2023-10-29 02:00:00+01:00"]


def test_a_zone_whose_clock_never_showed_a_time_is_refused():
    with pytest.raises(UserError, match=r"row 27 .* does not exist in Europe/Madrid.*\+01:00"):
        read(load_frame(100, start="2023-03-25"), timezone="Europe/Madrid")


@pytest.mark.parametrize("tz", [None, "America/New_York", "Asia/Kolkata"])
@pytest.mark.parametrize(
    "freq",
    [
        *("s", "7min", "30min", "h", "3h", "D", "B", "W", "14D", "MS", "ME", "QS", "QE", "YS"),
        *("BME", "BMS", "BQE", "BQS", "BYE"),
    ],
)
def test_the_axis_goes_on_as_pandas_would(freq, tz):
    frame = load_frame(100, freq=freq, start="1995-03-20", tz=tz)
    assert times_of(read(frame[:70]).extended(30)) == list(frame["time"])


def test_a_forecast_lands_on_the_last_business_day_though_new_data_shows_no_weekend():
    frame = load_frame(120, freq="BME", start="2014-08-01")  # up to July 2024
    frame.loc[115, "time"] -= pd.Timedelta(days=1)  # Good Friday
    model = fit(frame, model="persistence", horizon=2, window=2, periods=[])
    for recent in (frame[:-2], frame[-4:-2]):  # April and May end on weekdays
        assert list(map(str, model.predict(recent)["time"].dt.date)) == ["2024-06-28", "2024-07-31"]


def test_iso_weeks_are_their_mondays():
    frame = load_frame(120, freq="W-MON", start="2019-12-01")
    iso = frame["time"].dt.isocalendar()
    forms = [frame.assign(time=frame["time"].dt.strftime(form)) for form in ("%G-W%V", "%GW%V")]
    for weeks in (*forms, iso[["year", "week"]].assign(load=frame["load"])):
        assert times_of(read(weeks)) == list(frame["time"])


@pytest.mark.parametrize("form", ["%m/%d %H:%M", "%d.%m. %H:%M", "%b %d %H:%M", "%d-%b %H:%M"])
def test_times_without_a_year_get_one_and_run_on_past_december(form):
    frame = load_frame(1200, start="2021-12-01")
    bare = frame.assign(time=frame["time"].dt.strftime(form))
    assert times_of(advised(bare)) == list(frame["time"])
    assert times_of(read(bare, year=2021, time_format=form)) == list(frame["time"])


def test_series_of_whole_years_are_no_typical_year():
    frame = load_frame(731, freq="D")
    sites = pd.concat(frame.assign(site=name) for name in "abc")
    assert times_of(read(sites, series="site")) == list(frame["time"])


def test_parts_of_a_date_beside_the_whole_ask_for_no_year():
    frame = load_frame(99)
    clock = frame["time"].dt
    epoch = pd.DataFrame(
        {"month": 1, "day": clock.day, "ts": frame["time"].map(pd.Timestamp.timestamp)}
    )
    apart = pd.DataFrame({"date": clock.date, "a": clock.hour, "b": 30})
    assert times_of(read(epoch.assign(load=1.0), target="load")) == list(frame["time"])
    assert (
        str(read(apart.assign(load=1.0), time=["date", "a", "b"]).time(1)) == "2024-01-01 01:30:00"
    )


def test_a_leap_day_asks_for_a_leap_year():
    frame = load_frame(2000, start="2020-01-01")
    bare = frame.assign(time=frame["time"].dt.strftime("%m/%d %H:%M"))
    assert times_of(advised(bare, year=2021)) == list(frame["time"])


def test_a_given_format_may_close_at_24():
    hours = [f"{day}|1|2024 {hour}:00" for day in (1, 2) for hour in range(1, 25)]
    panel = read(pd.DataFrame({"time": hours, "load": 1.0}), time_format="%d|%m|%Y %H:%M")
    assert times_of(panel) == list(pd.date_range("2024-01-01 01:00", periods=48, freq="h"))


def test_trading_days_skip_weekends_and_keep_holidays_as_gaps():
    frame = load_frame(60, freq="B")
    panel = read(frame.drop(index=10))
    assert times_of(panel) == list(frame["time"])
    assert np.isnan(values_of(panel)).sum() == 1
    assert panel.cadence.steps("2w", "key") == 10


def test_nights_are_skipped_in_local_time(year):
    days = year[year["time"].dt.hour.between(7, 16)]
    panel = read(days[:-500])
    assert times_of(panel.extended(500)) == list(days["time"])
    assert [panel.cadence.steps(d, "key") for d in ("3h", "48h", "1w")] == [3, 20, 70]


@pytest.mark.parametrize("how", ["mean", "sum"])
@pytest.mark.parametrize(("ours", "theirs"), [("1d", "D"), ("1mo", "MS")])
def test_resampling_equals_pandas_on_whole_steps(year, how, ours, theirs):
    whole = year[year["time"] < "2023-11-01"]
    panel = read(whole, resample=ours, aggregate=how)
    expected = whole.set_index("time")["load"].resample(theirs).agg(how)
    assert times_of(panel) == list(expected.index)
    np.testing.assert_allclose(values_of(panel), expected)


def test_a_sum_with_a_row_missing_is_a_gap():
    panel = read(load_frame(96).drop(index=30), resample="1d", aggregate="sum")
    assert np.isnan(values_of(panel)).tolist() == [False, True, False, False]


def test_one_row_off_its_step_switches_off_no_check():
    frame = load_frame(400, freq="15min").assign(load=1.0)
    frame.loc[300, "time"] += pd.Timedelta(seconds=45)
    frame = pd.concat([frame.drop(index=[12, 13]), frame[4:8]])
    sums = values_of(read(frame, resample="1h", aggregate="sum"))
    np.testing.assert_array_equal(sums[:5], [4, 4, 4, np.nan, 4])


def test_a_day_that_is_not_over_has_no_mean_yet():
    assert np.isnan(values_of(read(load_frame(66), resample="1d"))).tolist() == [False, False, True]


def test_sales_timed_to_the_minute_are_counted_with_zeros_between():
    minutes = np.random.default_rng(0).integers(0, 9000, 300)
    frame = pd.DataFrame({"time": pd.to_datetime(minutes, unit="m"), "load": 1.0})
    expected = frame.set_index("time")["load"].resample("h").sum()
    assert (expected == 0).any() and frame.duplicated().any()
    np.testing.assert_array_equal(values_of(read(frame, resample="1h", aggregate="sum")), expected)


def test_irregular_readings_can_be_resampled():
    seconds = np.sort(np.random.default_rng(0).integers(0, 200_000, 3000))
    frame = pd.DataFrame({"time": pd.to_datetime(seconds + 1_700_000_000, unit="s"), "load": 1.0})
    expected = frame.set_index("time")["load"].resample("h").sum()
    np.testing.assert_array_equal(values_of(read(frame, resample="1h", aggregate="sum")), expected)


def test_start_and_end_cut_the_data():
    panel = read(load_frame(), start="2024-01-03", end="2024-01-05")
    assert times_of(panel) == list(pd.date_range("2024-01-03", periods=48, freq="h"))


@pytest.mark.parametrize(("rule", "merged"), [("mean", 2), ("sum", 4), ("first", 1), ("last", 3)])
def test_contradicting_rows_merge_by_the_rule_given(rule, merged):
    frame = pd.concat([load_frame(9).assign(load=1.0), load_frame(9).assign(load=3.0)])
    assert values_of(read(frame, duplicates=rule)).tolist() == [merged] * 9
