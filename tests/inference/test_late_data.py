"""Late meters, a fixed time of issue, targets that end apart, shorter horizons and limits."""

import feeds
import numpy as np
import pandas as pd
import pytest
from made import QUICK, data_of

from tcn_lightning import UserError, fit

NAIVE = {"target": "y", "model": "persistence"}


def test_a_late_meter_is_forecast_for_tomorrow_from_current_weather(caplog):
    times, random = feeds.hours(102), np.random.default_rng(0)
    temp = 8 + np.interp(np.arange(len(times)), 48 * np.arange(52), random.normal(0, 5, 52))
    truth = 100 + 20 * feeds.wave(times) - 3 * temp + random.normal(0, 1, len(times))
    frame = pd.DataFrame(
        {"time": times, "temp": temp, "y": np.where(times < "2024-04-09", truth, np.nan)}
    )
    model = fit(frame, target="y", future="temp", issue_at="12:00", delay="2d")
    forecast = model.predict(frame, now="2024-04-10 12:00")
    assert list(forecast["time"]) == list(times[-24:]) and "is over" not in caplog.text
    assert np.abs(forecast["forecast"] - truth[-24:]).mean() < 2.5  # the last day's would err by 10
    pd.testing.assert_frame_equal(model.predict(frame), forecast)
    assert "is over" in caplog.text


@pytest.mark.parametrize(("delay", "hours"), [("2d", 48), ("36h", 36), (5, 5)])
def test_a_backtest_knows_the_target_only_up_to_the_delay(delay, hours):
    frame = feeds.load(110, tz="Europe/Berlin")
    rows = fit(frame, issue_at="12:00", delay=delay, test="30d", **NAIVE).evaluate(frame).forecasts
    origin, time = (rows[key].dt.tz_localize(None) for key in ("origin", "time"))
    issue = time.dt.normalize() - pd.Timedelta("12h")
    assert (origin + pd.Timedelta(hours=1 + hours) == issue).all()
    assert sorted(set(rows.groupby("origin").size())) == [23, 24]
    np.testing.assert_allclose(rows["forecast"], frame.set_index("time")["y"][rows["origin"]], 1e-5)


def test_past_covariates_are_read_up_to_the_time_of_issue_and_no_further():
    frame = feeds.load(30).assign(count=np.arange(720.0))
    data = data_of(frame, target="y", past="count", horizon=6, delay=5, gap=2)
    column = data.task.scaling.past[0]
    assert data.task.gap == 7
    assert data.scaled.past[0, 100, 0] * column.scale + column.centre == pytest.approx(
        105, abs=0.01
    )


def test_now_fixes_the_origin_and_hides_what_came_later(caplog):
    frame = feeds.load(30)
    model, value = fit(frame, horizon=6, **NAIVE), frame.set_index("time")["y"]
    forecast = model.predict(frame, now="2024-01-20T10:30")
    assert forecast["time"][0] == pd.Timestamp("2024-01-20 10:00")
    assert forecast["forecast"][0] == pytest.approx(value["2024-01-20 09:00"])
    assert model.predict(frame, now="2024-01-31 03:00")["time"][0].hour == 3
    assert "3 steps before the time of issue" in caplog.text
    for now in ("2031-01-01", "2023-01-01", "noon"):
        with pytest.raises(UserError, match="now="):
            model.predict(frame, now=now)


def test_each_target_is_forecast_from_its_own_last_value():
    frame = feeds.load(30).assign(price=feeds.load(30, seed=1)["y"])
    frame.loc[len(frame) - 34 :, "y"] = np.nan
    forecast = fit(frame, target=["y", "price"], horizon=24, model="persistence").predict(frame)
    assert list(forecast["target"]) == ["y"] * 24 + ["price"] * 24
    for name, rows in forecast.groupby("target"):
        last = frame.dropna(subset=name).iloc[-1]
        assert rows["time"].iloc[0] == last["time"] + pd.Timedelta("1h")
        np.testing.assert_allclose(rows["forecast"], last[name], rtol=1e-5)


def test_a_covariate_limits_the_forecast_and_a_shorter_horizon_needs_less_of_it():
    frame = feeds.load(30).assign(cap=np.tile([200.0, 200, 30], 240))
    frame.loc[len(frame) - 12 :, "y"] = np.nan
    model = fit(frame, target="y", future="cap", bounds=[0, "cap"], horizon=12, settings=QUICK)
    forecast, limit = model.predict(frame, samples=5), frame["cap"][-12:].to_numpy()
    numbers = forecast.select_dtypes("number")
    assert (numbers[limit == 30] == 30).all(axis=None) and (numbers[limit > 30] > 50).all(axis=None)
    short = model.predict(frame[:-8], horizon="4h")
    # The decoder also reads the later steps of the horizon, which the short file lacks.
    pd.testing.assert_frame_equal(short, model.predict(frame)[:4], rtol=1e-3)
    with pytest.raises(UserError, match=r"train with a longer dataset\.horizon"):
        model.predict(frame, horizon=13)
    with pytest.raises(UserError, match="Did you mean 'cap'"):
        fit(frame, future="cap", bounds=[0, "capp"], **NAIVE)
