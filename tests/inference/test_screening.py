"""Suspect readings are not followed, real changes are, and a backtest does as `predict` does."""

import feeds
import numpy as np
import pandas as pd
import pytest
from feeds import changed, covered, true_load
from made import data_of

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
    assert error_of(forecast) > 5 and "Suspect" not in caplog.text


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
