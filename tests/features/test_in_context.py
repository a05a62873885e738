"""In-context learning, against NumPy and against relations that are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from made import batch_at, data_of, load_frame

from tcn_lightning import fit
from tcn_lightning.data.store import shapes_of
from tcn_lightning.features.in_context import InContextForecaster
from tcn_lightning.features.rolling_stats import despiked
from tcn_lightning.nn.ridge import FADING, solve, window_products
from tcn_lightning.postprocess.shrinkage import select_shrinkage

BRIEF = {"trainer.max_epochs": 4, "learn_all": False}


@pytest.fixture(scope="module")
def data():
    return data_of(load_frame(), horizon=3)


@given(length=st.integers(1, 40), origins=st.integers(1, 30), spacing=st.sampled_from([1, 3, 8]))
def test_running_sums_give_each_origins_weighted_ridge_regression(data, length, origins, spacing):
    batch, random = batch_at(data, 300, origins, 10).thinned(spacing), np.random.default_rng(0)
    x, y = (random.normal(size=(length + batch.span - 1, size)) for size in (4, 1))
    left, right = (torch.tensor(part[None]).float() for part in (x, np.hstack([x, y])))
    sums = window_products(left, right, length, batch)[0]
    solved = solve(sums[..., :4] + torch.eye(4), sums[..., 4:])
    roots = np.exp(-FADING * np.arange(length)[::-1, None] / length) ** 0.5
    for at, start in enumerate(range(0, batch.span, spacing)):
        window = slice(start, start + length)
        rows = np.vstack([roots * x[window], np.eye(4)])
        wanted = np.vstack([roots * y[window], np.zeros((4, 1))])
        np.testing.assert_allclose(solved[at], np.linalg.lstsq(rows, wanted)[0], atol=1e-4)


def test_the_solver_of_an_export_agrees_with_torchs(monkeypatch):
    x = torch.randn(5, 40, 18, generator=torch.Generator().manual_seed(0))
    gram, moments = (x.mT @ x)[:, :16].split([16, 2], -1)
    monkeypatch.setattr(torch.compiler, "is_compiling", lambda: True)
    torch.testing.assert_close(solve(gram, moments), torch.linalg.solve(gram, moments))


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
    with_it, without = (
        fit(frame, model=name, settings=BRIEF | {"model.in_context": on}, **dataset)
        .evaluate(frame, start=str(frame["time"][24 * 130]), stride=24)
        .metrics["test/mae"]
        for on in (True, False)
    )
    assert with_it < 0.7 * without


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
    assert scores["fallback/name"] == "recent_median"
    assert scores["test/mae"] < scores["baseline/persistence/mae"]
    assert scores["test/coverage80"] > 0.6
    assert pd.read_parquet(tmp_path / "forecasts.parquet")["q90"].max() < 3 * frame["y"].max()


def test_the_in_context_forecast_is_linear_in_level_and_scale(data):
    forecaster = InContextForecaster(shapes_of(data.task))
    batch = batch_at(data, 700, 5, forecaster.window.history)
    moved = replace(batch, target=3 * batch.target + 2)
    usual, found = (forecaster(forecaster.window(x), x).point for x in (batch, moved))
    torch.testing.assert_close(found, 3 * usual + 2, atol=1e-4, rtol=1e-4)


def test_the_regression_finds_a_known_effect_before_any_training():
    frame = heated(lambda day: -3, days=60)
    data = data_of(frame, target="load", future="temp", horizon=24)
    torch.manual_seed(0)
    forecaster = InContextForecaster(shapes_of(data.task))
    batch = batch_at(data, 1200, 1, forecaster.window.history)
    future = batch.future.clone()
    future[:, -24:] += 1 / frame["temp"][: data.task.split.val].std()  # one kelvin warmer
    usual, warmer = (
        forecaster(forecaster.window(x), x).point for x in (batch, replace(batch, future=future))
    )
    assert (warmer - usual).mean().item() * data.scaled.scale.item() == pytest.approx(-3, rel=0.2)


def test_swings_that_last_are_no_spikes():
    swings = 12 * torch.sin(torch.arange(600) * torch.pi / 12)[None, :, None]
    torch.testing.assert_close(despiked(swings, 24, 168)[:, 400:], swings[:, 400:])
    assert despiked(swings, 24)[:, 400:].max() < 7
    spike = torch.zeros(1, 600, 1).index_fill(1, torch.tensor([500]), 1000)
    assert despiked(spike, 24, 168).max() < 7


@pytest.mark.parametrize(("horizons", "share"), [(2, 0.75), (400, 0.5)])
def test_a_small_gain_halves_the_networks_share_only_on_much_validation(horizons, share):
    assert select_shrinkage({1: 1.0, 0.75: 0.98, 0.5: 0.96}.get, 1, horizons) == share
