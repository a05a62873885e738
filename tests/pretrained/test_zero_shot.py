"""Forecasts with no training, by the weights that ship, on series whose truth is known."""

from importlib.resources import files

import holidays
import numpy as np
import pandas as pd
import pytest
from commands import refusal, run
from feeds import covered, hours, load, sites, true_load, wander
from matplotlib.image import imread

from tcn_lightning import UserError, fit, forecast
from tcn_lightning.pretrained.weights import SHIPPED

BAND = ["q10", "q50", "q90"]


def error(found, truth):
    return np.abs(found["forecast"].to_numpy() - truth).mean()


def heated(days=70, seed=0):
    """The last day has only its temperature. Gives its true load too."""
    frame = load(days, seed)
    frame["temperature"] = 10 + wander(len(frame), 0.97, 1, seed + 1)
    frame.loc[frame.index[-24:], "temperature"] -= 8
    effect = -3 * frame["temperature"]
    frame["y"] = (frame["y"] + effect).where(frame.index < len(frame) - 24)
    return frame, (true_load(frame["time"]) + effect)[-24:].to_numpy()


def test_the_weights_are_small():
    assert SHIPPED.stat().st_size < 4e6


def test_a_week_ahead_is_nearer_the_truth_than_the_noise_is():
    found = forecast(load(70), horizon="7d")
    assert list(found["time"]) == list(hours(7, "2024-03-11"))
    assert error(found, true_load(found["time"])) < 1.2  # last week's values are 1.6 off


@pytest.mark.parametrize("rows", [24, 48, 60])
def test_a_day_or_two_of_rows_are_enough(rows):
    found = forecast(load(3)[:rows])
    assert len(found) == 24 and (found["q10"] < found["q90"]).all()
    assert error(found, true_load(found["time"])) < 6  # their mean is 13 off


def test_every_level_holds_about_its_share_on_a_real_roof():
    sample = files("tcn_lightning") / "datasets/samples/pv_sample/pv_sample.csv.gz"
    frame = pd.read_csv(sample)[["time", "power_kw"]]
    model = fit(frame[: 48 * 60], model="pretrained", horizon="1d", stride="1d")
    levels = [0.01, 0.05, 0.3, 0.75, 0.99]
    found = model.evaluate(frame, stride="1d", quantiles=levels).forecasts.dropna()
    found = found[found["time"].dt.hour.between(9, 14)]
    assert len(found) > 10_000 and 0.74 < covered(found, found["actual"]) < 0.86
    for percent, within in {1: 1, 5: 2.5, 30: 6, 75: 6, 99: 1}.items():
        below = (found["actual"] < found[f"q{percent}"]).mean()
        assert 100 * below == pytest.approx(percent, abs=within)


def test_a_covariate_is_followed_beside_useless_ones_and_through_gaps():
    frame, truth = heated()
    noise = {f"x{seed}": wander(len(frame), 0.9, 1, seed) for seed in range(5, 17)}
    frame = frame.assign(**noise)
    frame.loc[1300:1380, "temperature"] = np.nan
    frame.loc[1500:1530, "y"] = np.nan
    blind = error(forecast(frame, target="y"), truth)
    assert error(forecast(frame, target="y", future="temperature"), truth) < blind / 5
    assert error(forecast(frame, target="y", future=["temperature", *noise]), truth) < blind / 3


@pytest.mark.parametrize("factor", [1e-3, 1e6])
def test_other_units_give_the_same_forecast(factor):
    frame, _ = heated()
    other = frame.assign(y=frame["y"] * factor, temperature=frame["temperature"] * 1.8 + 32)
    one, two = (forecast(x, target="y", future="temperature")[BAND] for x in (frame, other))
    np.testing.assert_allclose(two / factor, one, rtol=1e-4)


def test_no_later_value_changes_it():
    frame, _ = heated()
    now = frame["time"][1200]
    later = frame.assign(y=frame["y"].where(frame.index < 1200, -1e6))
    later.loc[1224:, "temperature"] = 500
    cut = frame.assign(y=frame["y"][:1200])[:1224]
    asked = {"target": "y", "future": "temperature"}
    pd.testing.assert_frame_equal(forecast(later, now=now, **asked), forecast(cut, **asked))


def test_a_series_is_forecast_in_a_fleet_as_it_is_alone():
    frame = sites({"old": ("2024-01-01", 80), "young": ("2024-03-20", 1)})
    frame.loc[frame["site"] == "old", "y"] *= 1000
    fleet = forecast(frame, target="y", series="site")
    for name, own in frame.groupby("site"):
        alone = forecast(own[["time", "y"]])
        np.testing.assert_allclose(fleet[fleet["series"] == name][BAND], alone[BAND], rtol=1e-4)


def office(times, closed=()):
    open_ = (times.day_of_week < 5) & (times.hour >= 8) & (times.hour < 17)
    return 20 + 80 * (open_ & ~np.isin(times.date, list(closed)))


@pytest.mark.parametrize("last", ["2024-03-30", "2024-04-01", "2024-10-26", "2024-10-28"])
def test_opening_hours_keep_to_the_local_clock(last):
    times = pd.date_range(end=f"{last} 23:00", periods=1500, freq="h", tz="Europe/Berlin")
    noise = np.random.default_rng(0).normal(0, 2, len(times))
    found = forecast(pd.DataFrame({"time": times, "y": office(times) + noise}), horizon=72)
    assert np.abs(found["forecast"] - office(pd.DatetimeIndex(found["time"]))).max() < 15


def test_a_holiday_is_forecast_as_a_day_off():
    times = pd.date_range(end="2024-10-02 23:00", periods=1500, freq="h")
    noise = np.random.default_rng(0).normal(0, 2, len(times))
    frame = pd.DataFrame({"time": times, "y": office(times, holidays.DE(years=2024)) + noise})
    assert forecast(frame, holidays="DE")["forecast"].max() < 50 < forecast(frame)["q50"].max()


@pytest.mark.parametrize(
    ("step", "period", "cycles", "dataset"),
    [
        ("5min", 288, 9, {}),
        ("D", 7, 20, {}),
        ("W", 52, 4, {}),
        ("MS", 12, 6, {}),
        ("QS", 4, 10, {}),
        ("h", 10, 40, {"periods": [10]}),
    ],
)
def test_a_season_of_any_step_goes_on(step, period, cycles, dataset):
    steps = np.arange((cycles + 1) * period)
    truth = 100 + 20 * np.sin(2 * np.pi * steps / period + 1)
    values = truth + np.random.default_rng(0).normal(0, 1, len(steps))
    times = pd.date_range("2001-01-01", periods=len(steps), freq=step)
    frame = pd.DataFrame({"time": times, "y": values})[:-period]
    found = forecast(frame, horizon=period, **dataset)
    assert list(found["time"]) == list(times[-period:])
    assert error(found, truth[-period:]) < 2.5  # its mean is 13 off


def test_a_gap_skips_the_first_steps_of_the_same_forecast():
    whole, late = forecast(load(30), horizon=40), forecast(load(30), horizon=10, gap=30)
    pd.testing.assert_frame_equal(late, whole[30:].reset_index(drop=True), rtol=1e-4)


@pytest.mark.parametrize("value", [0.0, 7.5])
def test_a_constant_stays(value):
    found = forecast(load(20).assign(y=value))
    np.testing.assert_allclose(found[BAND], value, atol=0.05)


def test_totals_add_up_the_means():
    steps, total = forecast(load(40)), forecast(load(40), total_over="1d")
    assert total["mean"].item() == pytest.approx(steps["mean"].sum(), rel=0.005)
    assert steps["q10"].sum() < total["q10"].item() < total["q90"].item() < steps["q90"].sum()


def test_it_is_what_the_run_of_the_same_weights_gives():
    frame, _ = heated()
    asked = {"target": "y", "future": "temperature", "horizon": 24}
    of_run = fit(frame, model="pretrained", **asked).predict(frame)
    # A run scales by its training part, and the curves of a covariate bend at that scale.
    np.testing.assert_allclose(forecast(frame, **asked)[BAND], of_run[BAND], rtol=0.02)


def test_one_command_turns_a_file_into_a_forecast_and_a_picture(tmp_path):
    frame, _ = heated()
    frame.to_csv(tmp_path / "load.csv", index=False, sep=";", decimal=",")
    words = "data=load.csv", "horizon=1d", "dataset.target=y", "dataset.future=[temperature]"
    printed = run("predict", *words, "out=out.csv", "plot=out.png", cwd=tmp_path)
    expected = forecast(frame, target="y", future="temperature")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")[BAND], expected[BAND], rtol=1e-4)
    assert imread(tmp_path / "out.png").std() > 0.02 and "Warning" not in printed.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "dataset.target"),
        ("dataset.target=y horizon=0", "horizon"),
        ("dataset.target=y horizon=3d dataset.future=[temperature]", "allow_missing"),
        ("dataset.target=y weights=nowhere", "no finished pretraining"),
        ("dataset.target=y weights=load.csv", "load.csv"),
        ("run=one weights=other", "Leave out"),
        ("dataset.target=y now=2020-01-01", "now="),
        ("dataset.target=y out=load.csv", "load.csv"),
    ],
)
def test_mistakes_are_named(words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    heated(10)[0].to_csv("load.csv", index=False)
    assert message in refusal("predict", "data=load.csv", *words.split())


@pytest.mark.parametrize(("step", "rows"), [("7min", 412), ("D", 4), ("W", 12), ("MS", 6)])
def test_other_steps_need_little_history_too(step, rows):
    frame = load(18)[:rows].assign(time=pd.date_range("2024-01-01", periods=rows, freq=step))
    assert forecast(frame, horizon=2)["forecast"].between(frame["y"].min() - 9, 125).all()


def test_a_few_hours_are_refused():
    with pytest.raises(UserError, match="12"):
        forecast(load(1)[:5])


def test_explain_shows_the_like_days_and_the_covariates_effect(tmp_path):
    frame, _ = heated(71)
    frame["noise"] = wander(len(frame), 0.9, 1, 9)
    frame.to_csv(tmp_path / "load.csv", index=False)
    columns = {"target": "y", "future": ["temperature", "noise"]}
    fit(tmp_path / "load.csv", model="pretrained", folder=tmp_path / "run", stride=24, **columns)
    run("explain", "run=run", "origin=2024-03-08T23:00", "out=.", cwd=tmp_path)  # a Friday
    cycles = pd.read_csv(tmp_path / "cycles.csv", parse_dates=["time", "attended"])
    assert (cycles["attended"].dt.hour == cycles["time"].dt.hour).all()
    weights = cycles.groupby(cycles["attended"].dt.day_of_week)["weight"].sum()
    assert weights[5] > 3 * weights[[0, 1, 2, 3]].max()

    effects = pd.read_csv(tmp_path / "covariate_effects.csv")
    effects = effects.pivot(index="time", columns="input", values="effect")
    by_day = frame["temperature"].to_numpy().reshape(-1, 24)
    expected = -3 * (by_day[68] - by_day[61:68].mean(0))
    assert np.abs(effects["temperature"] - expected).mean() < 0.25 * np.abs(expected).mean()
    assert effects["noise"].abs().mean() < 0.1 * np.abs(expected).mean()
    assert imread(tmp_path / "cycles.png").std() > 0.02
