"""The default: the pretrained network, fine-tuned with the named model as a second encoder."""

import numpy as np
import pandas as pd
import pytest
import torch
from made import (
    MODELS,
    QUICK,
    SITES,
    batch_at,
    data_of,
    load_frame,
    model_for,
    sites_frame,
    stirred_model,
)

from tcn_lightning import fit, load
from tcn_lightning.config.defaults import default_config
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.data.store import shapes_of
from tcn_lightning.pretrained.regression import regressors_of
from tcn_lightning.reports.tables import score_table
from tcn_lightning.training.trust import choose_trust

BRIEF = {"trainer.max_epochs": 4, "learn_all": False}
NETWORKS = [name for name in MODELS if "decoder" in default_config({"model": name}, {})["model"]]


@pytest.fixture(scope="module")
def sites():
    return data_of(sites_frame(), **SITES)


@torch.no_grad()
def forecast_of(model, data):
    return tuple(model.eval()(batch_at(data, 620, 2, model.history)))


@pytest.mark.parametrize("name", NETWORKS)
def test_every_network_starts_from_the_pretrained_forecast(sites, name):
    found, expected = (
        forecast_of(model_for(shapes_of(sites.task), x), sites) for x in (name, "pretrained")
    )
    torch.testing.assert_close(found, expected, atol=1e-4, rtol=1e-4)


def test_the_effect_of_covariates_starts_as_their_regression():
    data = data_of(heated(lambda day: -3), target="load", future="temp", horizon=24)
    model = model_for(shapes_of(data.task), "tcn")
    model.fit_statistics(TrainingPlan(data, model.batch_needs).sample())
    cycles = model.decoder.folding.histories(batch_at(data, 2000, 1, model.history))
    warmer = cycles._replace(covariates=cycles.covariates + 1 / data.task.scaling.future[0].scale)
    moved = (regressors_of(warmer).values - regressors_of(cycles).values)[:, 10:]
    slope = (moved @ model.decoder.adapter.slopes.weight[0]).mean() * data.scaled.scale.item()
    assert slope.item() == pytest.approx(-3, rel=0.1)


def test_own_weights_have_the_same_structure_and_another_start(sites):
    usual, own = (model_for(shapes_of(sites.task), "tcn", init=x) for x in ("pretrained", "own"))
    assert usual.state_dict().keys() == own.state_dict().keys()
    assert (forecast_of(usual, sites)[0] - forecast_of(own, sites)[0]).abs().mean() > 0.02
    assert all(weights.requires_grad for weights in own.decoder.network.parameters())


def test_no_trust_gives_the_pretrained_forecast_back(sites):
    model = stirred_model(sites.task, "tcn")
    expected = forecast_of(model_for(model.shapes, "pretrained"), sites)
    assert not torch.allclose(forecast_of(model, sites)[0], expected[0], atol=0.01)
    model.decoder.draw_back(0)
    torch.testing.assert_close(forecast_of(model, sites), expected, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(
    ("val", "before", "after", "trusts"),
    [
        (400, 0, 2, [0]),
        (6, 0, 20, [0]),
        (400, 1, 0, [0.75, 1]),
        (6, 0.1, 0, [0, 0.25, 0.5]),  # 53 days of training earn about a half
        (6, 20, 0, [1]),
    ],
)
def test_validation_overrules_the_prior_as_far_as_it_is_evidence(val, before, after, trusts):
    """A shift of the forecast does only harm. Here training has added one, or taken one away."""
    data = data_of(load_frame(1500), horizon=6, val=val)
    model = model_for(shapes_of(data.task), "tcn")
    shift = model.decoder.bridge.layer.bias.data[-6:]
    shift.fill_(before)
    model.decoder.mark_start()
    shift.fill_(after)
    choose_trust(model, data)
    assert model.decoder.trust in trusts


def test_a_training_that_goes_wrong_is_no_worse_than_none(tmp_path):
    reckless = QUICK | {"model.learning_rate": 1.0, "catch_up": 0}
    frame = load_frame(1500)
    scores = fit(frame, horizon=6, settings=reckless, folder=tmp_path).metrics
    assert scores["trust"] <= 0.25 and scores["test/mae"] < 1.02 * scores["untrained/mae"]
    assert (
        load(tmp_path / "last.ckpt").evaluate(frame).metrics["test/mae"] > 1.1 * scores["test/mae"]
    )


def test_the_table_shows_the_scores_of_the_untrained_model():
    scores, untrained = (
        fit(load_frame(), horizon=6, model=name, settings=QUICK).metrics
        for name in ("tcn", "pretrained")
    )
    for key in ("mae", "wape", "coverage80"):
        assert scores[f"untrained/{key}"] == pytest.approx(untrained[f"test/{key}"], rel=1e-4)
    assert score_table("tcn", scores).splitlines()[2].startswith("untrained")


def test_only_the_named_model_can_read_a_past_covariate():
    signal = np.random.default_rng(0).normal(size=3000)
    frame = load_frame(3000).assign(signal=signal)
    frame["load"] += 15 * np.roll(signal, 2)
    dataset = {"target": "load", "past": "signal", "horizon": 2, "window": 16}
    scores = fit(frame, settings={"learn_all": False}, **dataset).metrics
    assert scores["test/mae"] < 0.5 * scores["untrained/mae"]


@pytest.mark.parametrize("val", [48, 600])
def test_calibration_does_not_widen_a_band_that_was_right(val):
    """The noise is normal, so a band that is right is 2 x 1.28 of the errors' deviation wide."""
    frames = [load_frame(2400, seed=at).assign(site=at) for at in range(4)]
    dataset = {"target": "load", "series": "site", "horizon": 24, "stride": 24, "val": val}
    widths = []
    for follows in (False, True):
        settings = QUICK | {"model.follow_errors": follows, "learn_all": False}
        rows = (
            fit(pd.concat(frames), settings=settings, **dataset)
            .evaluate(pd.concat(frames))
            .forecasts
        )
        widths.append(
            (rows["q90"] - rows["q10"]).mean() / (2.563 * (rows["actual"] - rows["q50"]).std())
        )
    assert widths[1] < 1.02 * max(widths[0], 1) and widths[1] == pytest.approx(1, abs=0.1)


def heated(slope, days=150):
    """A load that answers to the temperature, with noise whose mean size is 2.4."""
    steps = np.arange(24 * days)
    weather = np.random.default_rng(1).normal(8, 4, days + 1)
    frame = load_frame(len(steps)).assign(temp=np.interp(steps / 24, range(days + 1), weather))
    return frame.assign(load=frame["load"] + 100 + slope(steps / 24) * frame["temp"])


def tomorrow(model, frame, **changes):
    frame = frame.copy()
    for name, change in {"load": lambda _: np.nan, **changes}.items():
        frame.loc[frame.index[-24:], name] = change(frame[name][-24:])
    return model.predict(frame)["q50"]


@pytest.mark.parametrize("name", ["tcn", pytest.param("tcan", marks=pytest.mark.slow)])
def test_a_response_that_changes_after_training_is_read_from_the_last_weeks(name):
    frame = heated(lambda day: np.where(day < 110, -1, -5), days=170)
    dataset = {"target": "load", "future": "temp", "horizon": 24, "test": "60d", "stride": 24}
    model = fit(frame, model=name, settings=BRIEF, **dataset)
    scores = model.evaluate(frame, start=str(frame["time"][24 * 130]), stride=24).metrics
    assert scores["test/mae"] < 6  # with the old response, the weather alone would cost 12


def test_a_linear_response_holds_beyond_the_range_of_training():
    frame = heated(lambda day: -3)
    model = fit(frame[:-24], target="load", future="temp", horizon=24, settings=BRIEF)
    for colder in (5, 15):
        more = tomorrow(model, frame, temp=lambda x, by=colder: x - by) - tomorrow(model, frame)
        assert more.mean() == pytest.approx(3 * colder, rel=0.15)


@pytest.mark.slow
def test_an_announced_limit_is_followed_after_a_calm_week():
    random, limit = np.random.default_rng(0), np.full(300, 150.0)
    limit[random.choice(np.arange(35, 280), 24, replace=False)] = random.choice([0, 30, 60], 24)
    frame = load_frame(24 * 300).assign(limit=limit.repeat(24))
    frame["load"] = frame[["load", "limit"]].min(axis=1)
    model = fit(frame[:-24], target="load", future="limit", horizon=24)
    for announced in (0, 30):
        forecast = tomorrow(model, frame, limit=lambda _, at=announced: at)
        assert forecast.mean() == pytest.approx(announced, abs=15)  # the usual load is 100


def test_twelve_weeks_of_series_that_move_together_give_a_sane_forecast(tmp_path):
    random, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=250)
    sky = random.uniform(0.2, 1, len(days)) * np.linspace(1, 2, len(days))
    frame = pd.concat(
        pd.DataFrame({"time": days, "plant": at, "y": sky * (9 + at) + random.normal(0, 0.2, 250)})
        for at in range(20)
    )
    dataset = {"target": "y", "series": "plant", "horizon": 28, "stride": 28, "test": "2024-03-26"}
    scores = fit(frame, folder=tmp_path, settings=BRIEF, **dataset).metrics
    assert scores["test/mae"] < 1.04 * scores["untrained/mae"]
    assert scores["test/mae"] < scores["baseline/persistence/mae"]
    assert scores["test/coverage80"] > 0.6
    assert pd.read_parquet(tmp_path / "forecasts.parquet")["q90"].max() < 3 * frame["y"].max()
