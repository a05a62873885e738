"""The defaults on data that moves, fails or is scarce, against naive forecasts and known noise."""

import numpy as np
import pandas as pd
import pytest
from commands import history
from made import QUICK, load_frame

from tcn_lightning import fit


@pytest.fixture(scope="module")
def steady():
    frame = load_frame(1700)
    return frame, fit(frame, horizon=24, settings={"trainer.max_epochs": 6, "learn_all": False})


@pytest.mark.parametrize("factor", [1.5, 0.6])
def test_forecasts_follow_a_lasting_change_of_level(steady, factor):
    frame, model = steady
    shifted = frame.assign(load=frame["load"].where(frame.index < 1480, factor * frame["load"]))
    scores = model.evaluate(shifted, start=str(frame["time"][1480 + 48])).metrics
    assert scores["test/mae"] < 1.1 * scores["baseline/seasonal_naive/mae"]
    assert scores["test/coverage80"] > 0.7


@pytest.mark.parametrize("back", [1, 5, 30])
def test_a_spike_does_not_swamp_the_next_forecast(steady, back):
    frame, model = steady
    spiked = frame.assign(load=frame["load"].where(frame.index != len(frame) - back, 1e6))
    moved = (model.predict(spiked)["q50"] - model.predict(frame)["q50"]).abs()
    assert moved.mean() < 0.5 * frame["load"].std()


@pytest.mark.slow
def test_a_covariate_that_is_missing_in_validation_spoils_neither_model_nor_epoch(tmp_path):
    plan = np.random.default_rng(0).normal(size=2400)
    frame = load_frame(2400).assign(plan=plan, load=lambda rows: rows["load"] + 20 * plan)
    frame.loc[[*range(500, 800), *range(1790, 2040)], "plan"] = np.nan
    dataset = {"target": "load", "future": "plan", "horizon": 6, "window": 24}
    scores = fit(frame, folder=tmp_path, settings={"trainer.max_epochs": 5}, **dataset).metrics
    assert scores["test/mae"] < 5  # the noise alone is 2.4, and without the plan 16 is the best
    assert history(tmp_path)["val/wape"].min() > 0.1 and scores["best_epoch"] > 2


def test_a_small_series_beside_a_huge_one_is_forecast_well():
    noise = np.random.default_rng(0).normal(size=1200)
    huge = load_frame(1200).assign(id="huge", load=1e6 + 1e5 * noise)
    frame = pd.concat([huge, load_frame(1200).assign(id="small")])
    model = fit(
        frame,
        target="load",
        series="id",
        horizon=6,
        periods=[24],
        settings={"trainer.max_epochs": 4},
    )
    by_series = model.evaluate(frame).by_series
    assert by_series["mase"].max() < 0.9  # pure noise allows 0.71
    assert by_series["mase"].mean() == pytest.approx(model.metrics["test/mase"])


def test_mostly_zeros_are_forecast_nearly_as_well_as_by_a_constant():
    random = np.random.default_rng(0)
    frame = load_frame(1500).assign(load=(random.random(1500) < 0.1) * random.gamma(4, 5, 1500))
    scores = fit(frame, horizon=24, settings={"learn_all": False}).metrics
    assert scores["baseline/constant/wape"] == pytest.approx(1) and scores["test/wape"] <= 1.02
    assert scores["test/mape"] is None


def test_39_months_train_and_are_no_worse_than_last_year():
    season = 10 * np.sin(np.arange(39) * np.pi / 6) + np.random.default_rng(0).normal(0, 1, 39)
    frame = load_frame(39, freq="MS").assign(load=50 + season)
    model = fit(frame, horizon=6, settings=QUICK)
    assert model.metrics["test/mae"] < 0.5 * model.metrics["baseline/persistence/mae"]
    assert len(model.predict(frame)) == 6


@pytest.mark.slow
def test_the_scored_model_learns_from_validation_whose_scores_stay_out_of_sample():
    plan = np.random.default_rng(0).normal(size=1500)
    frame = load_frame(1500).assign(plan=plan)
    # Only training can learn what a past covariate does, and its effect doubles in validation.
    frame["load"] += np.where(frame.index < 1000, 10, 20) * np.roll(plan, 2)
    dataset = {"target": "load", "past": "plan", "horizon": 2, "window": 12}
    dataset |= {"val": 300, "test": 200}
    settings = {"learn_all": False}
    without, caught_up = (
        fit(frame, settings=settings | {"catch_up": x}, **dataset).metrics for x in (0, 1)
    )
    assert caught_up["val/mae"] == without["val/mae"]
    assert caught_up["test/mae"] < 0.95 * without["test/mae"]
