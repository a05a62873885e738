"""Made files in the layouts of real publishers. index.json has values that must be read."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import run
from made import QUICK, advised, load_frame, read, series_of

from tcn_lightning import UserError, fit

EXPORTS = Path(__file__).parents[1] / "exports"
INDEX = json.loads((EXPORTS / "index.json").read_text(encoding="utf-8"))
ZONE = "America/Chicago"
YEAR = load_frame(6500, start="2023-03-01", tz=ZONE)  # with both clock changes
WALL = YEAR["time"].dt.tz_localize(None)
TRUTH = YEAR.set_index("time")["load"]


def assert_same(series, expected):
    assert list(series.index) == list(expected.index)
    np.testing.assert_allclose(series, expected)


@pytest.mark.parametrize("entry", INDEX, ids=lambda entry: entry["file"])
def test_an_export_gives_its_values(entry, monkeypatch):
    monkeypatch.chdir(EXPORTS)
    dataset = dict(entry["dataset"])
    if keys := entry.get("advice"):
        with pytest.raises(UserError) as refusal:
            read(entry["file"], **dataset)
        dataset |= {
            key: re.findall(rf"dataset\.{key}=([\w/]+)", str(refusal.value))[0] for key in keys
        }
    panel = read(entry["file"], **dataset)
    assert panel.cadence.step == entry["step"]
    assert entry["values"] in (None, panel.measured.sum())
    for name, time, value in entry["checks"]:
        found = series_of(panel, name, entry.get("role", "target"))[pd.Timestamp(time)]
        assert np.isnan(found) if value is None else found == pytest.approx(value)


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("green_button.xml", "is XML"),
        ("archive.tsf", r"is a \.tsf"),
        ("weather.epw", "is an EPW"),
        ("date_in_title.txt", "date only in its title"),
        ("year_rows_month_columns.csv", "a column per month"),
        ("date_in_corner.xlsx", "date only above its hours"),
        ("bills_around_month_end.csv", "Label each row by its month"),
        ("two_blocks.csv", "second table begins above line 83"),
        ("facts_wider_than_header.xlsx", "has numbers in 'Solar output"),
    ],
)
def test_what_is_not_read_is_refused_by_its_name(file, name):
    with pytest.raises(UserError, match=name):
        read(EXPORTS / file)


def test_a_sheets_rows_are_counted_whatever_its_cells_hold():
    path, target = EXPORTS / "line_breaks_in_headings.xlsx", {"target": "Zone A"}
    assert "took line 3 as" in str(read(path, **target).notes)
    assert series_of(read(path, header=3, **target)).iloc[0] == 917


def test_a_second_table_with_other_headings_is_named(tmp_path):
    rows = load_frame(50)
    blocks = rows.to_csv(index=False), rows.set_axis(["when", "sold"], axis=1).to_csv(index=False)
    (tmp_path / "two.csv").write_text("=====\n".join(blocks))
    with pytest.raises(UserError, match="line 53 begins a second table"):
        read(tmp_path / "two.csv")


def test_files_in_two_units_are_refused_unless_each_is_a_series():
    with pytest.raises(UserError, match="in W, after kW"):
        read(EXPORTS / "unit_changes_between_files", target="load")
    assert (
        len(read(EXPORTS / "unit_changes_between_files", target="load", series="file").series) == 2
    )


def test_the_zone_that_a_repeated_hour_suggests_keeps_its_passes_apart():
    path = EXPORTS / "interval_ends_autumn.csv"
    assert "such as Europe/Berlin" in str(read(path, target="Valeur").notes)
    series = series_of(read(path, target="Valeur", timezone="Europe/Berlin"))
    assert list(series["2023-10-29"][4:9]) == [563, 431, 483, 517, 527]


@pytest.mark.parametrize("twin", ["local_time", "wall"])
@pytest.mark.parametrize("rows", [slice(None), slice(200)], ids=["clock changes", "none"])
def test_a_local_twin_shows_that_times_are_in_utc(twin, rows):
    frame = pd.DataFrame(
        {"time": YEAR["time"].dt.tz_convert(None), twin: WALL, "load": YEAR["load"]}
    )
    assert_same(series_of(read(frame[rows], timezone=ZONE)), TRUTH[rows])


def test_an_end_that_lies_an_hour_later_is_no_local_twin():
    frame = load_frame(200).assign(later=lambda x: x["time"] + pd.Timedelta(hours=1))
    assert str(read(frame, timezone="Europe/Berlin").time(0)) == "2024-01-01 00:00:00+01:00"


def test_a_local_twin_that_disagrees_with_the_zone_is_named():
    path, target = EXPORTS / "utc_and_local_columns.csv", {"target": "mw"}
    assert "agree with America/New_York" in str(
        read(path, **target, timezone="America/New_York").notes
    )
    notes = str(read(path, **target, timezone=ZONE).notes)
    assert "differs by up to 1h" in notes and "dataset.timezone=America/New_York" in notes


@pytest.mark.parametrize(
    ("name", "hours"),
    [("HourUTC", 0), ("timestamp_gmt", 0), ("Time (UTC+10)", 10), ("GMT-05:00", -5)],
)
def test_a_zone_in_a_columns_name_is_that_of_its_times(name, hours):
    written = YEAR["time"].dt.tz_convert(None) + pd.Timedelta(hours=hours)
    frame = pd.DataFrame({"local time": WALL, name: written, "load": YEAR["load"]})
    assert_same(series_of(read(frame.sample(frac=1, random_state=0), timezone=ZONE)), TRUTH)


@pytest.mark.parametrize(
    ("header", "suffix"), [("time,load\n[UTC],[MW]", ""), ("time,load,tz", ",UTC")]
)
def test_a_row_of_units_or_a_column_may_say_utc(tmp_path, header, suffix):
    rows = (f"{time.tz_convert(None)},{load}{suffix}" for time, load in TRUTH.items())
    (tmp_path / "load.csv").write_text("\n".join([header, *rows, ""]))
    assert_same(series_of(read(tmp_path / "load.csv", timezone=ZONE)), TRUTH)


def by_number():
    day = WALL.dt.normalize()
    return {"date": day, "hour": day.groupby(day).cumcount() + 1}


ENDS = {
    "the start on the wall, plus an hour": {"Hour Ending": WALL + pd.Timedelta(hours=1)},
    "the end on the wall": {
        "IntervalEnd": (YEAR["time"] + pd.Timedelta(hours=1)).dt.tz_localize(None)
    },
    "the end with its offset": {"period_end": YEAR["time"] + pd.Timedelta(hours=1)},
    "hours 1 to 24": {"date": WALL.dt.normalize(), "hour": WALL.dt.hour + 1},
    "hours 1 to 23, 24 or 25": by_number(),
}


@pytest.mark.parametrize("form", ENDS)
def test_interval_ends_come_out_right_across_clock_changes_and_in_daily_sums(form):
    frame = pd.DataFrame(ENDS[form] | {"load": YEAR["load"]})
    assert_same(series_of(read(frame, timezone=ZONE, stamps="end")), TRUTH)
    assert_same(series_of(read(frame, timezone=ZONE)), TRUTH.shift(freq="h"))  # labelled as written
    daily = series_of(read(frame, timezone=ZONE, resample="1d", aggregate="sum"))
    assert_same(daily[:-1], TRUTH.resample("D").sum()[:-1])


@pytest.mark.parametrize("mark", ["flag", "zone", "suffix"])
def test_a_mark_tells_the_repeated_hours_apart_in_any_order(mark):
    second, times = WALL.duplicated(), WALL.dt.strftime("%Y-%m-%d %H:%M")
    columns = {
        "flag": {"time": times, "DSTFlag": np.where(second, "Y", "N")},
        "zone": {"time": times, "Time Zone": YEAR["time"].dt.strftime("%Z")},
        "suffix": {"time": times + np.where(second, "*", "")},
    }
    frame = pd.DataFrame(columns[mark] | {"load": YEAR["load"]}).sample(frac=1, random_state=0)
    assert_same(series_of(read(frame, timezone=ZONE)), TRUTH)


def test_an_hour_and_its_interval_make_a_time():
    frame = load_frame(960, freq="15min")
    clock = frame["time"].dt
    parts = {"Delivery Date": clock.date, "Delivery Hour": clock.hour + 1}
    parts |= {"Delivery Interval": clock.minute // 15 + 1, "load": frame["load"]}
    assert_same(series_of(read(pd.DataFrame(parts))), frame.set_index("time")["load"])


@pytest.mark.parametrize("heading", ["HE{:02}", "{}", "Hour {}", "{}:00"])
def test_a_row_a_day_keeps_to_clock_changes(heading):
    days = pd.DataFrame(by_number() | {"load": YEAR["load"]})
    if ":" in heading:  # by the clock, with 24:00 last and no column for the repeated hour
        days = days.assign(hour=WALL.dt.hour + 1)[~WALL.duplicated()]
    table = days.pivot(index="date", columns="hour", values="load").rename(columns=heading.format)
    series = series_of(read(table.assign(Total=table.sum(axis=1)), timezone=ZONE, target="load"))
    assert_same(series, TRUTH.mask(WALL.duplicated().to_numpy() & (":" in heading)))


def test_twenty_four_meters_are_no_hours():
    days = pd.date_range("2024-01-01", periods=50)
    table = pd.DataFrame(np.ones((50, 24)).cumsum(1), days, [f"meter{n}" for n in range(1, 25)])
    assert len(read(table, wide=True).series) == 24
    assert advised(table).cadence.step == "1h"


def test_nem12_has_market_time_null_intervals_and_a_series_per_meter(tmp_path):
    def stream(nmi):
        days = [f"300,2024010{day}," + "1," * 48 + "V,,,," for day in (1, 2)]
        return [f"200,{nmi},E1,E1,E1,N1,M,kWh,30,", days[0], "400,3,4,N,,", days[1]]

    (tmp_path / "n.csv").write_text("\n".join(["100,NEM12,1,A,B", *stream(1), *stream(2), "900"]))
    panel = read(tmp_path / "n.csv", timezone="Australia/Sydney")
    assert panel.series == ("1/E1", "2/E1") and str(panel.time(0)) == "2024-01-01 01:00:00+11:00"
    assert np.flatnonzero(series_of(panel).isna()).tolist() == [2, 3]


def test_nem12_keeps_to_one_unit_and_counts_its_estimates(tmp_path):
    def day(number, unit, value, quality):
        return (
            f"200,1,E1,E1,E1,N1,M,{unit},30,\n300,2024010{number},{f'{value},' * 48}{quality},,,,\n"
        )

    days = day(1, "kWh", 0.5, "A"), day(2, "Wh", 539, "E52"), day(3, "MWH", 0.001, "V")
    (tmp_path / "all.csv").write_text("".join(days) + "400,1,46,A,,\n400,47,48,S53,,\n")
    panel = read(tmp_path / "all.csv")
    np.testing.assert_allclose(series_of(panel), np.repeat([0.5, 0.539, 1], 48))
    assert "converted Wh to kWh" in panel.notes
    assert "50 values are estimates" in str(panel.notes)
    for number, text in enumerate(days):
        (tmp_path / f"{number}.txt").write_text(text)
    with pytest.raises(UserError, match=r"1\.txt has 1/E1 in Wh, after kWh"):
        read(tmp_path / "*.txt")


def test_a_register_is_mended_at_roll_overs_resets_and_stray_zeros():
    frame = load_frame(400)
    use = frame.set_index("time")["load"]
    count = np.append(0, use.cumsum()[:-1]) + 95_000
    count %= 100_000
    count[200:] -= count[199]  # reset right after a reading
    count[300], count[350:] = 0, count[350:] + 5e7  # a stray zero; another meter
    register = frame.assign(load=count)
    assert "dataset.cumulative=true" in str(read(register).notes)
    expected = use.mask(np.isin(np.arange(400), [299, 300, 349, 399]))
    assert_same(series_of(read(register, cumulative=True)), expected)
    daily = series_of(read(register, cumulative=True, resample="1d"))
    assert_same(daily[:14], use.resample("D").sum()[:14])


def test_a_state_is_averaged_over_the_time_that_it_held():
    random = np.random.default_rng(0)
    times = pd.to_datetime(np.sort(random.choice(500_000, 300, replace=False)) + 1.7e9, unit="s")
    states = pd.Series(random.normal(size=300), times.as_unit("s"))
    expected = states.resample("s").ffill().resample("h").mean()
    held = series_of(read(states.rename("power").to_frame(), resample="1h", hold=True))
    assert_same(held[1:-1], expected[1:-1])
    assert "dataset.hold=true" in str(read(states.to_frame(), resample="1h").notes)


def test_advice_gives_the_right_reading():
    standard = YEAR.assign(time=YEAR["time"].dt.tz_convert("-06:00").dt.tz_localize(None))
    assert_same(series_of(advised(standard, 1, timezone=ZONE)), TRUTH)
    utc = YEAR.assign(time=YEAR["time"].dt.tz_convert(None))
    assert_same(series_of(advised(utc, 2, timezone=ZONE)), TRUTH)
    filler = pd.DataFrame({"time": [pd.Timestamp("2023-03-12 02:00")], "load": 1.0})
    filled = pd.concat([YEAR.assign(time=WALL), filler]).sort_values("time", kind="stable")
    assert_same(series_of(advised(filled, timezone=ZONE)), TRUTH)
    unnamed = pd.DataFrame(by_number() | {"load": YEAR["load"]}).rename(columns={"hour": "n"})
    assert_same(series_of(advised(unnamed, target="load", timezone=ZONE, stamps="end")), TRUTH)
    days = unnamed["date"].dt
    parts = unnamed.drop(columns="date").assign(Year=days.year, DOY=days.day_of_year)
    assert_same(series_of(advised(parts, target="load", timezone=ZONE, stamps="end")), TRUTH)
    twins = advised(EXPORTS / "two_columns_one_name.csv", target="Usage")
    assert series_of(twins).iloc[0] == 0.32
    with pytest.raises(UserError, match=r"25 hours.*dataset\.timezone"):
        read(EXPORTS / "settlement_period.csv", target="ND")


def test_new_data_is_read_as_training_was_however_short():
    frame = load_frame(48 * 60, "30min", start="2024-01-01 00:30")  # only its extent shows ends
    model = fit(frame, model="persistence", horizon=1, resample="1d", aggregate="sum")
    forecast = model.predict(frame[5:-7])
    assert forecast["forecast"].item() == pytest.approx(frame["load"][-96:-48].sum(), rel=1e-5)


def test_a_run_from_before_these_readings_reads_its_file_as_it_did():
    path, dataset = EXPORTS / "utc_in_header.csv", {"timezone": "Africa/Lagos", "horizon": 2}
    old, new = (fit(path, recognise=on, settings=QUICK, **dataset) for on in (False, True))
    assert new.predict(path)["time"][0] - old.predict(path)["time"][0] == pd.Timedelta(hours=1)
    assert old.evaluate(path).metrics["test/mae"] == old.metrics["test/mae"]


def test_describe_says_what_it_inferred_and_draws_the_data(tmp_path):
    words = "dataset=file", f"dataset.path={EXPORTS}/interval_ending_5min.csv", "plot=data.png"
    printed = run("describe", *words, "dataset.resample=30min", "out=read.csv", cwd=tmp_path).stdout
    assert "times end their intervals (they run up to midnight)" in printed
    assert (tmp_path / "data.png").read_bytes().startswith(b"\x89PNG")
    written = pd.read_csv(tmp_path / "read.csv")
    assert written.iloc[0].tolist() == ["series", "2023-05-01 00:00:00", 64.625]
    again = run(
        "describe", "dataset=file", "dataset.path=read.csv", "out=read.csv", cwd=tmp_path, code=1
    )
    assert "is an input" in again.stderr
