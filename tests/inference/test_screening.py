"""Suspect readings are not followed, real changes are, and a backtest does as `predict` does."""

import feeds
import numpy as np
import pandas as pd
import pytest
from feeds import changed, covered, true_load
from made import data_of

import tcn_lightning
from tcn_lightning import fit

FAULTS = {
    "zero": (1, 1, lambda y: 0),
    "too low": (1, 1, lambda y: 0.4 * y),
    "too high": (1, 1, lambda y: 1e6),
    "stuck": (9, 1, lambda y: y[0]),
    "zero outage": (78, 7, lambda y: 0),
    "too low outage": (78, 7, lambda y: 0.4 * y),
}


@pytest.fixture(scope="module")
def model():
    return fit(feeds.load(), target="y", horizon=24, settings={"learn_all": False})


def error_of(forecast, factor=1):
    return np.abs(forecast["forecast"] - factor * true_load(forecast["time"])).mean()


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_not_followed(model, caplog, fault):
    frame, (first, last, _) = feeds.load(), FAULTS[fault]
    clean = model.predict(frame)
    assert "Suspect" not in caplog.text
    forecast = model.predict(changed(frame, *FAULTS[fault]))
    # The noise of 2 that any real error holds is added to both.
    assert np.hypot(error_of(forecast), 1.6) < 1.1 * np.hypot(error_of(clean), 1.6)
    assert f"'y' {fault.removesuffix(' outage')} at {frame['time'].iloc[-first]}" in caplog.text
    assert str(frame["time"].iloc[-last]) in caplog.text


def test_the_band_covers_a_drop_that_may_be_real_and_is_narrow_again_after_an_outage(model):
    doubtful, over = (
        model.predict(changed(feeds.load(), *FAULTS[x])) for x in ("too low", "zero outage")
    )
    truth = true_load(doubtful["time"])
    assert covered(doubtful, truth) == 1 and covered(doubtful, 0.6 * truth) == 1
    assert (over["q90"] - over["q10"]).mean() < 8


@pytest.mark.parametrize(("factor", "steps"), [(0.6, 48), (0, 72)])
def test_a_lasting_change_is_followed(model, factor, steps):
    forecast = model.predict(changed(feeds.load(), steps, 1, lambda y: factor * y))
    assert error_of(forecast, factor) < 4


def test_one_key_switches_it_off(model, caplog):
    forecast = model.predict(changed(feeds.load(), *FAULTS["zero"]), screen=False)
    assert "Suspect" not in caplog.text
    screened = model.predict(changed(feeds.load(), *FAULTS["zero"]))
    assert error_of(forecast) > 1.3 * error_of(screened)


def test_each_origin_of_a_backtest_screens_only_its_own_past(model, caplog):
    frame = changed(changed(feeds.load(), 200, 130, lambda y: 0), 90, 88, lambda y: 0.4 * y)
    frame = changed(frame, 60, 1, lambda y: 0.5 * y)
    backtest = model.evaluate(frame).forecasts
    assert caplog.text.count("Suspect readings") == 1
    for back in (201, 200, 171, 169, 130, 129, 90, 87, 60, 47, 30):
        known = frame.iloc[: len(frame) - back + 1]
        own = backtest[backtest["origin"] == known["time"].iloc[-1]]
        columns = ["q10", "q50", "q90", "mean"]
        np.testing.assert_allclose(own[columns], model.predict(known)[columns], atol=0.02)


def test_nights_price_spikes_and_idle_plants_are_no_faults():
    times, random = feeds.hours(200), np.random.default_rng(0)
    spikes = (random.random(len(times)) < 0.01) * random.gamma(2, 150, len(times))
    real = {
        "solar": 5 * feeds.sunshine(times) * random.normal(1, 0.03, len(times)),
        "price": true_load(times)
        + random.normal(0, 3, len(times))
        + np.convolve(spikes, [1, 0.7, 0.3])[:-2],
        "plant": random.normal(80, 2, len(times)) * (random.random(200) > 0.2).repeat(24),
    }
    for name, y in real.items():
        data = data_of(pd.DataFrame({"time": times, "y": y}), target="y", horizon=24, screen=True)
        assert not [fault for fault in data.faults if fault.believed > fault.noticed], name


def faults_of(frame, **dataset):
    """With the thresholds of the first 60 days."""
    task = data_of(frame[: 24 * 60], target="y", horizon=24, screen=True, **dataset).task
    return data_of(frame, task).faults


@pytest.mark.parametrize("level", [0, 0.4])
@pytest.mark.parametrize("states", [(1, 0), ("on", "off"), (250, 100)])
def test_an_announced_stop_is_no_fault_and_another_one_is(states, level):
    frame = feeds.load().assign(plant=states[0])
    # The last two are a week apart. The load follows each announcement an hour late.
    for start in (24 * 20, 24 * 75 + 5, 24 * 82 + 5):
        frame.loc[start : start + 47, "plant"] = states[1]
        frame.loc[start + 1 : start + 48, "y"] *= level
    frame.loc[24 * 92 + 12 : 24 * 93 + 15, "y"] *= level
    found = [fault.start for fault in faults_of(frame, future="plant") if fault.start > 24 * 60]
    assert found == [24 * 92 + 12]


def test_a_daily_tariff_announces_nothing():
    frame = feeds.load().assign(peak=lambda rows: (rows["time"].dt.hour >= 8) * 1)
    frame.loc[24 * 95 + 8, "y"] = 0
    assert faults_of(frame, future="peak")[-1].start == 24 * 95 + 8


def test_the_next_announced_stop_is_forecast_from_the_last_one():
    frame = feeds.load(40).assign(running=1.0)
    for day in (14, 29, 30, 39):
        frame.loc[24 * day : 24 * day + 23, ["y", "running"]] = 0.0
    frame.loc[24 * 39 :, "y"] = np.nan
    asked = {"target": "y", "future": "running", "horizon": 24}
    screened = tcn_lightning.forecast(frame, **asked)["forecast"]
    assert screened.equals(tcn_lightning.forecast(frame, screen=False, **asked)["forecast"])
    assert screened.mean() < 25


def test_the_monday_after_a_holiday_ramps_up_as_any_other():
    frame = feeds.load()
    times = frame["time"].dt
    at_work = (times.day_of_week < 5) & times.hour.between(7, 17) & (frame.index // 24 != 84)
    faults = faults_of(frame.assign(y=frame["y"] + 80 * at_work))
    assert times.day_name()[24 * 91] == "Monday" and not faults


@pytest.mark.parametrize("seed", range(3))
def test_calm_wind_is_believed_however_long_it_lasts(seed):
    times = feeds.hours(200)
    lull = 2 * np.exp(-(((np.arange(len(times)) - 4000) / 100) ** 2))
    power = (0.3 + feeds.wander(len(times), 0.95, 0.1, seed) - lull).clip(0, 1)
    assert not power[3950:4050].any()
    assert not faults_of(pd.DataFrame({"time": times, "y": power}))


def test_a_solar_plant_that_stays_dark_had_an_outage():
    times = feeds.hours(100)
    power = feeds.sunshine(times) * np.random.default_rng(0).normal(5, 0.1, len(times))
    power[24 * 90 : 24 * 93] = 0
    (fault,) = faults_of(pd.DataFrame({"time": times, "y": power}))
    assert fault.start <= 24 * 90 and fault.mended >= 24 * 93


@pytest.mark.parametrize("first_day", ["2024-01-01", "2024-01-05", "2024-01-07"])
def test_weekends_are_usual_where_the_week_is_too_long_to_be_a_period(first_day):
    times = pd.date_range(first_day, periods=30 * 1440, freq="min")
    y = true_load(times) + np.random.default_rng(0).normal(0, 1, len(times))
    y = y + 20 * (np.sin(np.arange(len(times)) / 1440 * 2 * np.pi) - feeds.wave(times))
    faults = data_of(pd.DataFrame({"time": times, "y": y}), horizon=60, screen=True).faults
    assert not [x for x in faults if x.mended > x.start or x.start > 8 * 1440]


def test_a_partial_reading_is_found_in_a_heat_wave_and_after_a_lasting_change():
    warm = changed(feeds.load(), 120, 1, lambda y: y * np.linspace(1, 1.4, len(y)))
    grown = changed(feeds.load(), 120, 1, lambda y: y + 35)
    for frame, factor in ((warm, 0.75), (grown, 0.3)):
        last = faults_of(changed(frame, 1, 1, lambda y: factor * y))[-1]  # noqa: B023
        assert (last.kind, last.noticed, last.believed) == ("too low", len(frame) - 1, len(frame))


def test_a_change_that_fades_is_not_replaced_afterwards(model, caplog):
    frame = changed(feeds.load(), 100, 60, lambda y: y + np.linspace(60, 0, len(y)))
    assert faults_of(frame)
    assert model.predict(frame)["forecast"].equals(model.predict(frame, screen=False)["forecast"])
    assert "Suspect" not in caplog.text


@pytest.mark.parametrize("seed", range(5))
def test_what_is_doubted_at_an_origin_does_not_depend_on_later_readings(seed):
    frame, random = feeds.load(60, seed), np.random.default_rng(seed)
    task = data_of(frame, target="y", horizon=24, screen=True).task
    for first in random.integers(10, 500, 6):
        factor = random.choice([0, 0.4, 3])
        frame = changed(frame, first, max(first - random.integers(60), 1), lambda y: factor * y)  # noqa: B023

    def doubted(rows):
        faults = data_of(rows, task).faults
        return {step for one in faults for step in range(one.noticed, one.believed)}

    assert (whole := doubted(frame))
    for end in random.integers(len(frame) - 500, len(frame), 20):
        assert doubted(frame[:end]) == {step for step in whole if step < end}
