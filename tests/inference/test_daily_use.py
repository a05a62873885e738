"""The day-ahead routine, and feeds as they are on a real morning."""

import numpy as np
import pandas as pd
import pytest
from made import QUICK, load_frame

from tcn_lightning import UserError, fit, load

BERLIN = "Europe/Berlin"


@pytest.mark.parametrize(("change", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_a_forecast_at_noon_covers_the_whole_next_local_day(change, hours, tmp_path):
    frame = load_frame(1100, start=pd.Timestamp(change) - pd.Timedelta(days=42), tz=BERLIN)
    frame["plan"] = np.random.default_rng(0).normal(size=1100)
    fit(
        frame,
        target="load",
        future="plan",
        issue_at="12:00",
        timezone=BERLIN,
        folder=tmp_path,
        settings=QUICK,
    )
    backtest, model = pd.read_parquet(tmp_path / "forecasts.parquet"), load(tmp_path / "best.ckpt")
    assert set(backtest["origin"].dt.hour) == {11}  # the hour that ends at noon
    assert backtest["time"].diff().dropna().eq(pd.Timedelta(hours=1)).all()
    days = backtest.groupby("origin")["time"]
    assert set(days.first().dt.hour) == {0} and sorted(set(days.size())) == sorted({24, hours})
    for origin, expected in backtest.groupby("origin"):
        for late in (0, 3):  # a job that starts late has more rows, and gives the same
            latest = frame[frame["time"] <= expected["time"].max()].copy()
            latest.loc[latest["time"] > origin + pd.Timedelta(hours=late), "load"] = np.nan
            forecast = model.predict(latest)
            assert forecast["time"].tolist() == expected["time"].tolist()
            np.testing.assert_allclose(
                forecast[["q10", "q50"]], expected[["q10", "q50"]], rtol=1e-4
            )


def test_a_stride_in_days_keeps_its_local_hour(tmp_path):
    frame = load_frame(1100, start="2024-09-15", tz=BERLIN)
    fit(frame, model="persistence", stride="1d", test="2024-10-24T12:00", folder=tmp_path)
    origins = pd.read_parquet(tmp_path / "forecasts.parquet")["origin"]
    assert set(origins.dt.hour) == {11} and origins.max().day == 29


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        ({"issue_at": "noon"}, "time of day, such as 12:00"),
        ({"issue_at": "12:10"}, "one of which ends at that time"),
        ({"issue_at": 12, "gap": 3}, "Leave out dataset.gap"),
        ({"issue_at": 12, "horizon": 30}, "in days"),
    ],
)
def test_a_routine_that_cannot_work_is_named(dataset, message):
    with pytest.raises(UserError, match=message):
        fit(load_frame(), **dataset)


@pytest.fixture(scope="module")
def fleet():
    """Three meters with a temperature every third hour, whose last day is yet to come."""
    frame = pd.concat(
        [load_frame(924, seed=seed).assign(id=name) for seed, name in enumerate("abc")]
    )
    frame["temp"] = np.where(frame.index % 3, np.nan, 1.0 * (frame.index % 50))
    frame.loc[frame.index >= 900, "load"] = np.nan
    return frame, fit(frame, target="load", series="id", future="temp", horizon=24, settings=QUICK)


def test_a_short_or_stale_series_does_not_stop_the_others(fleet, caplog):
    frame, model = fleet
    whole = model.predict(frame)
    short, stale = (
        (frame["id"] == "b") & (frame.index < 890),
        (frame["id"] == "c") & (frame.index > 700),
    )
    pd.testing.assert_frame_equal(model.predict(frame[~short & ~stale]), whole[:24], rtol=1e-5)
    assert "'b' has 10" in caplog.text and "series 'c'" in caplog.text
    week = model.predict(frame[(frame["id"] != "b") | (frame.index >= 732)])
    assert "The rest is filled in" in caplog.text
    np.testing.assert_allclose(week["q50"], whole["q50"], rtol=0.1)


def test_a_feed_that_is_down_is_refused_or_done_without(fleet):
    frame, model = fleet
    down = frame.assign(temp=frame["temp"].where(frame.index < 600))
    with pytest.raises(UserError, match="allow_missing=true"):
        model.predict(down)
    np.testing.assert_allclose(
        model.predict(down, allow_missing=True)["q50"], model.predict(frame)["q50"], rtol=0.1
    )


def test_the_automatic_bound_gives_way_once_a_series_has_gone_negative(tmp_path, caplog):
    frame = load_frame(1000)
    frame.loc[900:, "load"] -= 100
    model = fit(frame, model="seasonal_naive", horizon=6, folder=tmp_path)
    assert "dataset.bounds=null" in caplog.text
    rows = pd.read_parquet(tmp_path / "forecasts.parquet")
    first = frame["time"][frame["load"] < 0].min()
    assert rows[rows["origin"] < first]["q10"].min() >= 0 > rows["q50"].min()
    assert model.predict(frame[:-3])["q50"].min() < 0


def test_a_run_with_no_test_point_is_refused_before_it_trains(tmp_path):
    frame = load_frame(1000).assign(id=np.where(np.arange(1000) < 840, "old", "new"))
    with pytest.raises(UserError, match=r"test part.*no value to score"):
        fit(frame, target="load", series="id", horizon=6, own_spans=False, folder=tmp_path / "run")
    assert not (tmp_path / "run").exists()
