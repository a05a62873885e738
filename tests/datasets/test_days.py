"""Day vectors, noisy forecasts and nearest-day filling."""

import numpy as np
import pandas as pd
import pytest
from made import data_of, load_frame

from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.read import read_panel

DAYS = {"target": "load", "past": "heat", "day_vectors": True, "hours": [7, 17]}


def weather_frame(days=60, **arguments):
    frame = load_frame(24 * days, **arguments)
    return frame.assign(heat=np.random.default_rng(1).uniform(5, 30, len(frame)).round(2))


def panel_of(frame, **dataset):
    return read_panel(frame, DatasetSpec.parse(dataset))


def test_day_vectors_equal_a_pivot_by_local_day_across_a_clock_change():
    frame = weather_frame(start="2024-03-10", tz="Europe/Berlin")[:-1]
    panel = panel_of(frame, **DAYS, daily=["heat:max", "heat:9h"])
    local = frame.assign(day=frame["time"].dt.date, hour=frame["time"].dt.hour)
    by_hour = local.pivot(index="day", columns="hour")
    np.testing.assert_allclose(panel.target.values[0], by_hour["load"].loc[:, 7:16])
    heat = by_hour["heat"]
    np.testing.assert_allclose(panel.past.values[0].T, [heat.max(axis=1), heat[9]])


def test_noise_has_its_size_and_depends_on_the_time_and_the_seed_alone():
    def errors(frame, **settings):
        panel = panel_of(frame, target="load", past="heat", noisy="heat", **settings)
        return (panel.future.values / panel.past.values - 1).ravel()

    frame = weather_frame(400)
    noise = errors(frame)
    assert (noise.mean(), noise.std()) == pytest.approx((0, 0.2), abs=0.006)
    assert np.mean(np.abs(noise) < 0.2) == pytest.approx(0.683, abs=0.015)
    np.testing.assert_array_equal(errors(frame[500:900]), noise[500:900])
    for other in (errors(frame, noise_seed=1), np.roll(noise, 1)):
        assert abs(np.corrcoef(noise, other)[0, 1]) < 0.04


def test_a_gap_is_filled_from_the_training_day_of_the_nearest_weather_and_not_scored():
    frame = weather_frame()
    day = np.arange(len(frame)) // 24
    frame["heat"] = np.where(np.isin(day, (55, 57)), 20.3, day)  # day 57 is nearer, but too late
    frame.loc[day == 55, "load"] = np.nan
    store = data_of(frame, **DAYS, fill="nearest_day", window=3, horizon=1).store
    assert store.target[0, 55].tolist() == store.target[0, 20].tolist()
    assert not store.observed[0, 55].any()


def test_hours_leave_an_axis_on_which_a_day_is_shorter():
    data = data_of(load_frame(), hours=[7, 17], horizon="1d")
    assert data.task.horizon == 10
    assert set(pd.to_datetime(data.panel.seconds, unit="s").hour) == set(range(7, 17))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hours": [17, 7]}, "No step lies in"),
        ({"daily": ["heat:median"]}, "a column, a colon"),
        ({"daily": ["heet:max"]}, "Did you mean 'heat'"),
        ({"noisy": ["load"]}, "no past covariate"),
        ({"resample": "1d"}, "needs a step that divides a day"),
        ({"day_vectors": False, "fill": "nearest_day"}, "needs dataset.day_vectors"),
    ],
)
def test_settings_that_cannot_work_are_named(changes, message):
    with pytest.raises(UserError, match=message):
        data_of(weather_frame(), **DAYS | changes)
