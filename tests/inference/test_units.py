"""Series in other units, covariates far from training's, and times of day that have no values."""

from pathlib import Path

import feeds
import numpy as np
import pandas as pd
import pytest
from made import QUICK, load_frame, read

from tcn_lightning import UserError, fit, forecast, load
from tcn_lightning.writing import delimited

STORED = Path(__file__).parents[1] / "stored"
NUMBERS = ["forecast", "q10", "q90", "mean"]


@pytest.fixture(scope="module")
def heated():
    """Rows whose last day has only a temperature, that day's load, and a model."""
    frame = feeds.load(60)
    daily = np.random.default_rng(1).normal(5, 4, 60).repeat(24)
    frame["temp"] = daily + 2 * feeds.wave(frame["time"])
    frame["y"] += 3 * (15 - frame["temp"])
    known = feeds.changed(frame, 24, 1, lambda y: np.nan)
    model = fit(known, target="y", future="temp", horizon=24, settings=QUICK)
    return known, frame["y"][-24:].to_numpy(), model


@pytest.mark.parametrize("factor", [1e-6, 0.001, 0.1, 100, 1000])
def test_a_series_in_another_unit_is_forecast_in_it(heated, factor, caplog):
    known, _, model = heated
    other = model.predict(known.assign(y=factor * known["y"]))
    np.testing.assert_allclose(other[NUMBERS] / factor, model.predict(known)[NUMBERS], rtol=1e-3)
    assert "new scale" in caplog.text


@pytest.mark.parametrize("factor", [0.04, pytest.param(37, marks=pytest.mark.slow)])
def test_any_other_scale_is_followed_in_backtests_and_an_update_keeps_the_unit(heated, factor):
    known, _, model = heated
    other = known.assign(y=factor * known["y"])
    errors = [model.evaluate(x, stride="1d").metrics["test/mae"] for x in (known, other)]
    assert errors[1] / factor < 1.25 * errors[0]
    panel = read(other, target="y", future="temp")
    (scaling,) = model.task.scaling.updated(panel, panel.measured).series.values()
    assert scaling.centre[0] == pytest.approx(known["y"].mean(), rel=0.1)


@pytest.mark.parametrize("factor", [0.001, 1000])
@pytest.mark.parametrize("hours", [30, 77, 900])
def test_a_history_that_changes_its_unit_is_forecast_in_the_latest(heated, factor, hours):
    known, _, model = heated
    mixed = model.predict(feeds.changed(known, 24 + hours, 1, lambda y: factor * y))
    np.testing.assert_allclose(mixed[NUMBERS] / factor, model.predict(known)[NUMBERS], rtol=1e-3)


def test_a_standby_or_a_flood_is_no_other_unit(heated, caplog):
    known, _, model = heated
    model.predict(feeds.changed(known, 96, 25, lambda y: np.resize([0.1, 0.12], len(y))))
    model.predict(feeds.changed(known, 240, 169, lambda y: y * (1 + 12 * np.hanning(len(y)))))
    assert "unit" not in caplog.text and "new scale" not in caplog.text


def test_bounds_take_the_unit_of_the_series():
    frame = load_frame()
    model = fit(frame, model="seasonal_naive", horizon=24, bounds=[80, 120])
    watts = model.predict(frame.assign(load=1000 * frame["load"]))["forecast"]
    assert (watts.min(), watts.max()) == (80_000, 120_000)


@pytest.mark.parametrize("name", ["format_2/frozen/tcn.ckpt", "format_3/frozen/tcn.onnx"])
def test_stored_models_follow_a_unit_and_refuse_a_covariate_far_out(name):
    model = load(STORED / name)
    frame = pd.read_parquet((STORED / name).with_name("sites.parquet"))
    usual = model.predict(frame)
    other = model.predict(frame.assign(load=frame["load"] / 1000))
    factor = np.where(usual["target"] == "load", 1000, 1)
    np.testing.assert_allclose(other["forecast"] * factor, usual["forecast"], rtol=1e-3, atol=1e-3)
    with pytest.raises(UserError, match="'temperature' is far outside"):
        model.predict(frame.assign(temperature=frame["temperature"] + 273.15))


def test_a_covariate_far_out_for_the_horizon_is_refused_or_gone_without(heated):
    known, truth, model = heated
    kelvin = known.assign(temp=known["temp"] + 273.15 * known["y"].isna())
    for ask in (model.predict, lambda rows: forecast(rows, target="y", future="temp")):
        with pytest.raises(UserError, match=r"'temp' is far outside .* such as 27"):
            ask(kelvin)
    without = model.predict(kelvin, allow_missing=True)
    assert np.abs(without["forecast"] - truth).mean() < 25


@pytest.mark.parametrize("stray", [999.9, 99.9, -273])
def test_a_stray_covariate_is_a_missing_one(heated, stray, caplog):
    known, _, model = heated
    at = known.index == known.index[-10]
    given = model.predict(known.assign(temp=known["temp"].mask(at, stray)))
    assert f"such as {stray}" in caplog.text
    missing = model.predict(known.assign(temp=known["temp"].mask(at)), allow_missing=True)
    pd.testing.assert_frame_equal(given[NUMBERS], missing[NUMBERS])


def test_a_stray_value_in_training_does_not_make_others_usual(heated):
    known = heated[0]
    spoilt = known.assign(temp=known["temp"].mask(known.index == 100, 999.9))
    model = fit(spoilt, target="y", future="temp", horizon=24, model="persistence")
    with pytest.raises(UserError, match="far outside"):
        model.predict(known.assign(temp=known["temp"] + 273.15))


def test_a_colder_day_than_any_in_training_is_followed(heated, caplog):
    known, truth, model = heated
    colder = known.assign(temp=known["temp"] - 25 * known["y"].isna())
    assert colder["temp"][-24:].max() < known["temp"].min()
    assert (model.predict(colder)["forecast"] - truth).mean() > 20
    assert (forecast(colder, target="y", future="temp")["forecast"] - truth).mean() > 40
    assert "far outside" not in caplog.text


def test_a_covariate_in_a_larger_unit_is_refused():
    frame = load_frame().assign(plan=lambda rows: 300 * rows["load"])
    frame = frame.assign(load=frame["load"][:-6])
    model = fit(frame, target="load", future="plan", horizon=6, model="persistence")
    with pytest.raises(UserError, match="'plan' is far outside"):
        model.predict(frame.assign(plan=frame["plan"] / 1000))


def test_a_heading_with_another_unit_than_in_training_is_refused(tmp_path):
    frame = load_frame().assign(temp=np.arange(900) % 17)

    def written(load, temp):
        weather = frame[["time", "temp"]].set_axis(["time", f"Temp ({temp})"], axis=1)
        weather.to_csv(tmp_path / "weather.csv", index=False)
        return frame[["time", "load"]].set_axis(["time", f"Load [{load}]"], axis=1)

    keys = {"target": "load", "past": "temp", "join": str(tmp_path / "weather.csv")}
    fit(written("kW", "°C"), model="persistence", horizon=3, **keys).save(tmp_path / "m.ckpt")
    model = load(tmp_path / "m.ckpt")
    assert len(model.predict(written("KW", "degC"))) == 3
    for units, problem in ((("MW", "°C"), "load in MW, after kW"), (("kW", "°F"), "temp in °F")):
        with pytest.raises(UserError, match=problem):
            model.predict(written(*units))


@pytest.mark.parametrize("days", [3, 50])
def test_nights_that_never_had_a_value_get_no_forecast_and_add_nothing(days):
    times = feeds.hours(50)
    power = 1000 * feeds.sunshine(times)
    frame = pd.DataFrame({"time": times, "y": np.where(power > 0, power, np.nan)})
    model = fit(frame, horizon=24, model="seasonal_naive")
    recent = frame[-24 * days :]
    for rows in (model.predict(recent, samples=1), forecast(recent, horizon=24, samples=1)):
        night = ~rows["time"].dt.hour.between(7, 17)
        assert rows[[*NUMBERS, "sample1"]].isna().eq(night, axis=0).all(axis=None)
    total = model.predict(recent, total_over="horizon")["mean"].item()
    assert total == pytest.approx(model.predict(recent)["mean"].sum())
    scored = model.evaluate(frame, total_over="horizon", stride="1d").forecasts
    first = frame["y"][frame["time"] >= scored["time"][0]][:24]
    assert scored["actual"][0] == pytest.approx(first.sum())


def test_gaps_that_fall_on_one_time_by_chance_take_no_forecast_away():
    random = np.random.default_rng(0)
    frame = load_frame()
    model = fit(frame, horizon=24, model="persistence")
    for _ in range(10):
        gappy = frame[-96:].assign(load=lambda x: x["load"].mask(random.random(96) < 0.3))
        assert model.predict(gappy)["forecast"].notna().all()


def test_a_series_that_hardly_moves_for_its_size_gets_its_own_band():
    frame = feeds.load(60).assign(y=lambda rows: 1e9 + (rows["y"] - 100) / 20)
    rows = fit(frame, horizon=24, settings=QUICK).predict(frame)
    assert 0.15 < (rows["q90"] - rows["q10"]).mean() < 0.6
    written = [float(x) for x in delimited(rows[["q10"]], header=False).split()]
    np.testing.assert_allclose(written, rows["q10"], atol=1e-4, rtol=0)
