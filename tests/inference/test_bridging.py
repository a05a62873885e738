"""Forecasts from a feed whose latest values have not come."""

from pathlib import Path

import feeds
import numpy as np
import pandas as pd
import pytest
from made import QUICK

from tcn_lightning import fit, forecast, load

FROZEN = Path(__file__).parents[1] / "stored/format_3/frozen"
HOUR = pd.Timedelta("1h")
NUMBERS = ["forecast", "q10", "q90", "mean"]


def width(rows):
    return (rows["q90"] - rows["q10"]).mean()


def walk(days=60):
    return pd.DataFrame({"time": feeds.hours(days), "y": 500 + feeds.wander(24 * days, 1, 1)})


@pytest.mark.parametrize("gap", [0, 6])
def test_the_band_of_a_random_walk_grows_with_the_root_of_the_distance(gap):
    frame = walk()
    model = fit(frame, target="y", horizon=1, gap=gap, model="persistence")
    last = frame.iloc[-1]
    on_time = model.predict(frame)
    for delay in (1, 8, 48):
        late = model.predict(frame, now=last["time"] + (1 + delay) * HOUR)
        assert late["forecast"].item() == pytest.approx(
            last["y"], abs=0.25 * width(on_time) * gap + 0.01
        )
        expected = np.sqrt((1 + gap + delay) / (1 + gap))
        assert width(late) / width(on_time) == pytest.approx(expected, rel=0.3 if gap else 0.05)


def test_a_seasonal_forecast_repeats_the_last_real_cycle_at_any_delay():
    frame = feeds.load(40)
    model = fit(frame, target="y", horizon=10, periods=[24], model="seasonal_naive")
    last_day = frame["y"].to_numpy()[-24:]
    for delay in np.random.default_rng(0).integers(1, 200, 8):
        late = model.predict(frame, now=frame["time"].iloc[-1] + (1 + delay) * HOUR)
        np.testing.assert_allclose(late["forecast"], last_day[late["time"].dt.hour], rtol=1e-5)


@pytest.mark.parametrize("delay", [6, 12, 72])
def test_a_late_feed_errs_no_more_than_a_forecast_over_the_whole_distance(delay):
    """Offices, whose load by day says nothing of the night. The feed stops on a busy day."""
    times = feeds.hours(46)
    busy = (times.day_of_week < 5) & (times.hour >= 8) & (times.hour < 19)
    sites = []
    for seed in range(12):
        y = 50 + 100 * busy + feeds.wander(len(times), 0.97, 1.5, seed)
        sites.append(pd.DataFrame({"time": times, "site": f"s{seed:02}", "y": y}))
    frame = pd.concat(sites)
    now = times[-24]
    actual = frame["y"][frame["time"] >= now].to_numpy()
    known = frame[frame["time"] < now - delay * HOUR]
    late = forecast(known, target="y", series="site", horizon=24, now=now)
    whole = forecast(known, target="y", series="site", horizon=24 + delay)
    whole = whole[whole["time"] >= now]
    errors = [np.abs(x["forecast"] - actual).mean() for x in (late, whole)]
    assert errors[0] < 1.1 * errors[1]
    assert width(late) == pytest.approx(width(whole), rel=0.25)
    assert set(late["status"]) == {"late"}
    assert set(late["origin"]) == {now - HOUR}


@pytest.mark.parametrize(
    "task",
    [
        {"horizon": 6, "past": "wind"},
        {"horizon": 4, "delay": 5, "target": ["y", "wind"]},
        {"issue_at": "12:00"},
    ],
)
def test_a_backtest_gives_what_predict_would_have_given(task):
    frame = feeds.load(40).assign(wind=feeds.wander(960, 0.9, 1))
    model = fit(frame[:800], **{"target": "y"} | task, window=12, settings=QUICK)
    frame.loc[[*range(850, 880), 882, 883], "y"] = np.nan
    frame.loc[870:885, "wind"] = np.nan
    rows = model.evaluate(frame, start=str(frame["time"][840])).forecasts
    steps = (851, 875) if "issue_at" in task else (850, 857, 875, 880, 883)
    for origin in frame["time"][list(steps)]:
        live = model.predict(frame, now=origin + (1 + task.get("delay", 0)) * HOUR)
        tested = rows[rows["origin"] == origin]
        np.testing.assert_allclose(live[NUMBERS], tested[NUMBERS], atol=0.05)


def test_stored_models_widen_their_bands_and_an_onnx_file_agrees_with_its_run():
    frame = pd.read_parquet(FROZEN / "sites.parquet")
    now = frame.dropna(subset="load")["time"].max() + HOUR
    silent = frame["time"] >= now - 9 * HOUR
    cut = frame.assign(load=frame["load"].mask(silent), price=frame["price"].mask(silent))
    late = {}
    for name in ("tcn.ckpt", "tcn.onnx", "ensemble.ckpt"):
        model = load(FROZEN / name)
        late[name] = model.predict(cut, now=now)
        on_time = model.predict(frame, now=now)
        assert width(late[name]) > width(on_time)
    np.testing.assert_allclose(late["tcn.onnx"][NUMBERS], late["tcn.ckpt"][NUMBERS], 1e-3, 1e-3)


def test_nights_that_are_always_empty_are_no_delay():
    frame = feeds.load(40)
    frame["y"] = frame["y"].where(frame["time"].dt.hour.between(6, 19))
    model = fit(frame, target="y", horizon=24, model="seasonal_naive")
    assert set(model.predict(frame, now="2024-02-10")["status"]) == {"ok"}
    assert set(model.predict(frame, now="2024-02-10 09:00")["status"]) == {"late"}


def test_only_backtests_can_go_without_the_bridge():
    frame = walk()
    model = fit(frame[:1300], target="y", horizon=1, model="persistence", bridge=False)
    frame.loc[1400:1420, "y"] = np.nan
    origin = frame["time"][1420]
    tested = model.evaluate(frame).forecasts.query("origin == @origin")
    assert width(model.predict(frame, now=origin + HOUR)) > 3 * width(tested)
