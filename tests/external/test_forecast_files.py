"""Forecast files as others write them, against errors that are known by construction."""

import logging
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made import load_frame

from tcn_lightning import UserError, score

ZONE = "Europe/Berlin"
# The clocks go back on 27 October.
DATA = load_frame(24 * 30, start="2024-10-05", tz=ZONE)
NAIVE_DATA = load_frame(24 * 30, start="2024-05-05")
FIRST = 24 * 18


def made(data=DATA, horizon=48, stride=24, first=FIRST):
    """Overlapping forecasts that are too high by a tenth of their lead."""
    origins = np.arange(first - 1, len(data) - horizon, stride).repeat(horizon)
    leads = np.tile(np.arange(1, horizon + 1), len(origins) // horizon)
    rows = data.iloc[origins + leads].reset_index(drop=True)
    forecast = rows.pop("load") + leads / 10
    origin = data["time"].iloc[origins].reset_index(drop=True)
    return rows.assign(origin=origin, forecast=forecast, q10=forecast - 3.05, q90=forecast + 3)


def assert_right(result, rows, horizon=48):
    assert result.metrics["test/points"] == result.metrics["rows/read"] == rows
    assert list(result.by_step["step"]) == list(range(1, horizon + 1))
    np.testing.assert_allclose(result.by_step["mae"], np.arange(1, horizon + 1) / 10)


def local(times):
    return times.dt.tz_localize(None)


def in_utc(times):
    return times.dt.tz_convert(None)


HOUR = pd.Timedelta("1h")
BAND = {"q10": "lo", "q90": "hi"}
# How each is written, and the keys that it needs.
STYLES = {
    "ours": (lambda x: x, {}),
    "shuffled": (lambda x: x.sample(frac=1, random_state=0), {}),
    "nixtla": (
        lambda x: x.assign(unique_id="site", y=1.0).rename(
            columns={"time": "ds", "origin": "cutoff", "forecast": "LGBM"}
            | {"q10": "LGBM-lo-80", "q90": "LGBM-hi-80"}
        ),
        {},
    ),
    "autogluon": (
        lambda x: x.rename(columns={"forecast": "mean", "q10": "0.1", "q90": "0.9"}),
        {},
    ),
    "vendor in UTC": (
        lambda x: pd.DataFrame(
            {
                "Issued (UTC)": in_utc(x["origin"] + 1.3 * HOUR),
                "Delivery start (UTC)": in_utc(x["time"]),
                "Delivery end (UTC)": in_utc(x["time"] + HOUR),
                "Load P50 [MW]": x["forecast"],
                "Load P10 [MW]": x["q10"],
                "Load P90 [MW]": x["q90"],
            }
        ),
        {},
    ),
    "local clock": (lambda x: x.assign(time=local(x["time"]), origin=local(x["origin"])), {}),
    "silent UTC": (
        lambda x: x.assign(time=in_utc(x["time"]), origin=in_utc(x["origin"])),
        {"written_in": "UTC"},
    ),
    "hour ending": (
        lambda x: x.assign(time=x["time"] + HOUR, origin=x["origin"] + HOUR).rename(
            columns={"time": "interval_end"}
        ),
        {},
    ),
    "a column of leads": (
        lambda x: x.assign(origin=(x["time"] - x["origin"]) // HOUR).rename(
            columns={"origin": "h", **BAND}
        ),
        {"lead": "h", "lower": "lo", "upper": "hi"},
    ),
    "with the outcome": (
        lambda x: x.assign(load=1.0, energy_generated=45000.0).rename(
            columns={"forecast": "load_pred"}
        ),
        {},
    ),
}


@pytest.mark.parametrize("style", STYLES)
def test_a_file_gets_the_same_scores_however_it_is_written(style, tmp_path):
    written, keys = STYLES[style]
    rows = made()
    written(rows).to_csv(tmp_path / "f.csv", index=False)
    result = score(tmp_path / "f.csv", DATA, settings=keys)
    assert_right(result, len(rows))
    assert result.metrics["test/coverage80"] == pytest.approx(30 / 48)
    assert list(result.reliability.query("level != 0.5")["level"]) == [0.1, 0.9]


@pytest.mark.parametrize("clock", [local, lambda times: times])
def test_daily_files_without_an_origin_are_each_one_forecast(clock, tmp_path):
    rows = made()
    for number, (_, one) in enumerate(rows.groupby("origin")):
        one = one.assign(time=clock(one["time"]))[["time", "forecast"]]
        text = one.to_csv(index=False).replace("\n", "\n,\n", 1)  # with a spreadsheet's empty row
        (tmp_path / f"{number:02}.csv").write_text(text)
    result = score(tmp_path, DATA)
    assert_right(result, len(rows))
    assert result.metrics["test/coverage80"] is None and result.reliability.empty


def test_the_naive_forecasts_are_made_from_the_same_origins():
    rows = made(NAIVE_DATA)
    load = NAIVE_DATA.set_index("time")["load"]
    actual = load[rows["time"]].to_numpy()
    days_back = np.ceil((rows["time"] - rows["origin"]) / (24 * HOUR))
    known = {"persistence": rows["origin"], "seasonal_naive": rows["time"] - days_back * 24 * HOUR}
    metrics = score(rows, NAIVE_DATA).metrics
    for name, times in known.items():
        error = np.abs(load[times].to_numpy() - actual).mean()
        assert metrics[f"baseline/{name}/mae"] == pytest.approx(error, rel=1e-5)
    assert "baseline/constant/mae" not in metrics  # it would know the outcomes


def test_one_long_file_without_an_origin_has_no_steps_until_a_key_says_them(caplog):
    rows = NAIVE_DATA[FIRST:].assign(load=lambda x: x["load"] + 2)
    result = score(rows, NAIVE_DATA)
    assert result.metrics["test/mae"] == pytest.approx(2)
    assert result.by_step.empty and "forecasts.lead" in caplog.text
    for keys, steps in [({"lead": "6h"}, [6]), ({"issue_at": "12:00"}, list(range(13, 37)))]:
        assert list(score(rows, NAIVE_DATA, settings=keys).by_step["step"]) == steps


def test_outcomes_without_a_history_are_scored_without_naive_forecasts():
    rows = made(NAIVE_DATA, first=24 * 27)
    result = score(rows, NAIVE_DATA[24 * 27 :])
    assert_right(result, len(rows))
    assert not [key for key in result.metrics if key.startswith("baseline/")]


@given(st.integers(0, 2**32 - 1))
@settings(max_examples=8)
def test_every_row_is_scored_or_counted(seed):
    random = np.random.default_rng(seed)
    rows = made().assign(series="a")
    names = "empty", "unknown_series", "between_steps", "no_outcome", "made_afterwards", "repeated"
    counts = dict(zip(names, random.integers(0, 5, len(names)).tolist(), strict=True))
    places = np.split(random.permutation(len(rows)), np.cumsum(list(counts.values())))
    empty, unknown, between, late, afterwards, repeated, sound = places
    rows.loc[empty, "forecast"] = np.nan
    rows.loc[unknown, "series"] = "b"
    rows.loc[between, "time"] += HOUR / 3
    rows.loc[late, "time"] += 1000 * HOUR
    rows.loc[afterwards, "origin"] += 99 * HOUR
    given_rows = pd.concat([rows, rows.loc[repeated]])
    keys = {"origin": "origin", "step": "1h"}
    result = score(given_rows, DATA.assign(series="a"), series="series", settings=keys)
    assert {name: result.metrics[f"rows/{name}"] for name in names} == counts
    assert result.metrics["rows/read"] == len(result.forecasts) == len(given_rows)
    scored = result.forecasts.query("status == 'scored'")
    assert sorted(scored.index) == sorted([*repeated, *sound])
    assert result.metrics["test/mae"] == pytest.approx(
        (scored.index % 48 + 1).to_numpy().mean() / 10
    )


def fleet(frame, names=("007", "=north"), value="load"):
    each = (frame.assign(site=x, **{value: frame[value] + 500 * n}) for n, x in enumerate(names))
    return pd.concat(each, ignore_index=True)


def test_a_fleet_is_matched_by_name_in_the_long_and_the_wide_layout(tmp_path):
    data = fleet(DATA)
    rows = fleet(made()[["time", "origin", "forecast"]], value="forecast")
    wide = rows.pivot(index=["origin", "time"], columns="site", values="forecast").reset_index()
    ours = rows.replace({"site": {"=north": "'=north"}}).rename(columns={"site": "series"})
    ours.to_csv(tmp_path / "f.csv", index=False)
    for source in (rows[::-1], wide, tmp_path / "f.csv"):
        assert_right(score(source, data, target="load", series="site"), len(rows))


def test_several_targets_go_by_a_column_or_by_a_key():
    data = DATA.assign(price=DATA["load"] + 500)
    rows = fleet(made(), ("load", "price"), "forecast").rename(columns={"site": "target"})
    assert_right(score(rows, data, target=["load", "price"]), len(rows))
    result = score(made(), data, target=["price", "load"], settings={"target": "load"})
    assert_right(result, len(made()))


def test_steps_may_be_numbers_or_months():
    data = load_frame(200).assign(time=np.arange(200))
    rows = made(data, 4, 4, 150)
    assert_right(score(rows, data), len(rows), 4)
    months = load_frame(72, "MS")
    rows = made(months, 4, 1, 50)
    rows["time"] += pd.offsets.MonthEnd()
    result = score(rows, months)
    assert_right(result, len(rows), 4)
    assert result.by_hour.empty and result.by_weekday.empty and len(result.by_month) == 12


def test_data_that_is_labelled_by_its_ends_takes_forecasts_labelled_either_way():
    data = DATA.assign(time=DATA["time"] + HOUR).rename(columns={"time": "interval_end"})
    rows = made()
    ending = rows.assign(time=rows["time"] + HOUR, origin=rows["origin"] + HOUR)
    by_hour = score(rows, DATA).by_hour
    for result in score(ending, data), score(rows, data, settings={"stamps": "start"}):
        assert_right(result, len(rows))
        np.testing.assert_allclose(result.by_hour["mae"], by_hour["mae"])


def test_a_band_that_some_rows_lack_is_judged_on_the_others():
    rows = made()
    rows.loc[rows.index % 48 >= 40, ["q10", "q90"]] = np.nan
    metrics = score(rows, DATA).metrics
    assert metrics["test/coverage80"] == pytest.approx(30 / 40) and metrics["test/ql90"] is None


def quarters(rows):
    each = (rows.assign(time=rows["time"] + n * HOUR / 4) for n in range(4))
    return pd.concat(each).assign(forecast=lambda x: x["forecast"] / 4)


# How each is written, and the keys that give the right scores. The refusal must name the first.
MENDED = {
    "two models": (lambda x: x.rename(columns={"forecast": "a"}).assign(b=1.0), {"value": "a"}),
    "two times": (
        lambda x: x.assign(origin=x["origin"] + HOUR).rename(columns={"origin": "sent"}),
        {"time": "time", "issued": "sent"},
    ),
    "an origin that is the first time": (
        lambda x: x.assign(origin=x["origin"] + HOUR),
        {"issued": "origin"},
    ),
    "exceedance": (
        lambda x: x.rename(columns={"q10": "P90", "q90": "P10"}),
        {"lower": "P90", "upper": "P10"},
    ),
    "quarter hours": (quarters, {"aggregate": "sum"}),
    "a rare time format": (
        lambda x: x.assign(time=x["time"].dt.strftime("%Y %j %H %z")),
        {"time": "time", "time_format": "%Y %j %H %z", "origin": "origin"},
    ),
}


@pytest.mark.parametrize("case", MENDED)
def test_a_refusal_names_the_key_that_mends_it(case):
    written, keys = MENDED[case]
    rows = written(made())
    with pytest.raises(UserError) as refusal:
        score(rows, DATA)
    assert f"forecasts.{next(iter(keys))}" in str(refusal.value)
    assert "dataset." not in str(refusal.value)
    assert_right(score(rows, DATA, settings=keys), len(made()))


def test_a_zone_on_one_side_only_is_refused_until_the_data_has_one():
    data = DATA.assign(time=local(DATA["time"]))
    with pytest.raises(UserError, match=f"dataset.timezone={ZONE}"):
        score(made(), data)
    with pytest.raises(UserError, match=f"dataset.timezone={ZONE}"):
        score(STYLES["local clock"][0](made()), data)
    assert_right(score(made(), data, timezone=ZONE), len(made()))


def test_daily_totals_are_not_taken_for_midnights():
    totals = NAIVE_DATA.resample("D", on="time").sum().reset_index()[20:]
    with pytest.raises(UserError, match=r"dataset.resample=1d"):
        score(totals, NAIVE_DATA)
    result = score(totals, NAIVE_DATA, resample="1d", aggregate="sum")
    assert result.metrics["test/mae"] == pytest.approx(0, abs=1e-9)


def test_forecasts_that_disagree_are_refused_until_one_is_chosen():
    rows = made()
    revised = pd.concat([rows.assign(forecast=0.0)[:5], rows])
    with pytest.raises(UserError, match=r"line 1 and .* line 6 .*forecasts.duplicates=last"):
        score(revised, DATA)
    metrics = score(revised, DATA, settings={"duplicates": "last"}).metrics
    assert (metrics["test/mae"], metrics["rows/repeated"]) == (pytest.approx(2.45), 5)


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        (made().assign(site="c"), {}, "files have the series 'c', and the data '007'"),
        (made(), {}, "which series .* forecasts.series"),
        (made(load_frame(600, tz=ZONE)).assign(site="007"), {}, "forecasts run from 2024-01-19"),
        (DATA.rename(columns={"load": "y_true"}), {}, "with forecasts.value"),
        (made(), {"value": "forcast"}, "Did you mean 'forecast'"),
        (made(), {"lead": 1, "origin": "origin"}, "Give one of them"),
        (made(), {"leed": 1}, "Did you mean 'forecasts.lead'"),
    ],
)
def test_what_cannot_be_scored_says_why(rows, keys, message):
    with pytest.raises(UserError, match=message):
        score(rows, fleet(DATA), target="load", series="site", settings=keys)


def test_another_clock_shows_in_the_errors(caplog):
    rows = made(NAIVE_DATA)
    with caplog.at_level(logging.WARNING):
        score(rows, NAIVE_DATA)
        assert not caplog.text
        score(
            rows.assign(time=rows["time"] - 2 * HOUR, origin=rows["origin"] - 2 * HOUR), NAIVE_DATA
        )
    assert re.search("2 x 1h later.*forecasts.written_in", caplog.text)


def test_a_drift_shows_over_time():
    rows = DATA[FIRST:].rename(columns={"load": "forecast"})
    rows = rows.assign(q10=rows["forecast"] - 1, q90=rows["forecast"] + 1)
    rows.loc[rows["time"] >= "2024-10-30", ["forecast", "q10", "q90"]] += 5
    table = score(rows, DATA).over_time
    drifted = table["start"] >= "2024-10-30"
    assert list(table["start"]) == list(pd.date_range("2024-10-23", "2024-11-03"))
    np.testing.assert_allclose(table["mae"], 5 * drifted)
    np.testing.assert_allclose(table["coverage80"], 1 - drifted)
