"""Explanations, on series and models whose workings are known."""

import numpy as np
import pandas as pd
import pytest
import torch
from commands import run
from made import MODELS, QUICK, SITES, data_of, load_frame, sites_frame, stirred_model
from wandb_files import offline_runs

from tcn_lightning import UserError, fit
from tcn_lightning.batch import Attention
from tcn_lightning.explanations import explain as explaining
from tcn_lightning.explanations.attention import fold, window_tables
from tcn_lightning.explanations.explain import explain
from tcn_lightning.explanations.importance import holes
from tcn_lightning.explanations.plots import plot_explanation
from tcn_lightning.reading.read import read_for
from tcn_lightning.runs.checkpoints import TrainedModel

LAG = 11
PLAIN = {"decoder": "linear", "level": False, "calendar": False}


def lagged_frame(steps=5000):
    random = np.random.default_rng(0)
    load, driver, noise = random.normal(size=(3, steps))
    for step in range(LAG, steps):
        load[step] += 0.8 * load[step - LAG] + driver[step]
    return load_frame(steps).assign(load=load, driver=driver, noise=noise)


def untrained(data, name, **settings):
    return TrainedModel(stirred_model(data.task, name, **settings), {"name": name}, data.task)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "horizon"), [("tcn", 1), ("tcn", 4), ("tcan", 2), ("tcna", 1)])
def test_explanations_point_to_the_known_lag_and_input(name, horizon):
    frame = lagged_frame()
    settings = {"trainer.max_epochs": 8, "dataset.steps_per_epoch": 25, "dataset.val_origins": 256}
    columns = {"target": "load", "future": ["driver", "noise"], "periods": [], "window": 16}
    trained = fit(frame, model=name, horizon=horizon, settings=settings, **columns)._trained
    tables = explain(trained, read_for(trained.task, frame[-600:], {})).tables
    lags = tables["lags"].set_index(["input", "lag"])["importance"]
    assert (lags["load"].idxmax(), lags["driver"].idxmax()) == (LAG, 0)
    inputs = tables["inputs"].set_index("input")["mae_increase"]
    assert min(inputs["load"], inputs["driver"]) > 5 * abs(inputs["noise"])


def test_the_lag_of_a_naive_forecast_is_its_period_at_every_step():
    data = data_of(load_frame(), horizon=6, periods=[24])
    tables = explain(untrained(data, "seasonal_naive"), data.panel).tables
    assert tables["lags"].query("importance > 0")["lag"].tolist() == [24]
    assert holes(tables["receptive_field"]) == (24, [range(18)])


def test_a_kernel_below_the_dilation_base_leaves_holes():
    data = data_of(load_frame(), horizon=1, window=30)
    trained = untrained(data, "tcn", **PLAIN, kernel_size=2, dilations=[1, 5])
    field = explain(trained, data.panel).tables["receptive_field"]
    assert holes(field) == (13, [range(3, 5), range(8, 10)])  # {0, 1, 2} + {0, 5, 10}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_is_explained(name, tmp_path, monkeypatch):
    monkeypatch.setattr(explaining, "SAMPLED_ORIGINS", 16)
    sites = data_of(sites_frame(400), **SITES, gap=2)
    result = explain(untrained(sites, name), sites.panel, series="NA")
    read = result.tables["lags"].query("input == 'load'")["importance"].max() > 0
    assert read == (name != "constant")
    assert not any(
        table.isna().any().any() for key, table in result.tables.items() if key != "forecast"
    )
    if name in ("tcan", "tcna"):
        pictures = plot_explanation(result.tables, result.panel, result.series, tmp_path)
        assert len(pictures) == {"tcan": 4, "tcna": 8}[name]


@pytest.mark.parametrize("sliding", [False, True])
def test_the_attention_map_is_sparse_and_on_real_times(sliding):
    data = data_of(load_frame(tz="Europe/Berlin"), horizon=3, window=24)
    trained = untrained(data, "tcan", decoder="linear", sliding=sliding, scaled_attention=False)
    table = explain(trained, data.panel, origin="2024-01-30T12:00").tables["attention_map"]
    sums = table.groupby("time")["weight"].sum()
    assert list(sums.index) == list(pd.date_range("2024-01-30T13:00+01:00", periods=3, freq="h"))
    assert sums.tolist() == pytest.approx([1, 1, 1], abs=1e-5)
    assert set(table["time"] - table["attended"]) == set(pd.to_timedelta(range(1, 25), unit="h"))
    assert (table["weight"] == 0).any()
    with pytest.raises(UserError, match="Choose a time from"):
        explain(trained, data.panel, origin="2030-01-01")


def test_folding_follows_the_local_week_across_a_clock_change():
    panel = data_of(load_frame(start="2024-03-13", tz="Europe/Berlin")).panel
    covered = np.arange(len(panel) - 9)[:, None] + np.arange(10)
    times = panel.times(np.arange(len(panel)))
    vectors = np.asarray((times.day_of_week == 5) & (times.hour == 14), float)[covered]
    assert fold(vectors, covered, panel, 168).query("attention > 0")["phase"].tolist() == [134]


def test_the_windows_with_unusual_attention_are_the_volatile_ones():
    matrices = torch.full((100, 4, 4), 0.25)
    matrices[40:50] = torch.tensor([0.0, 0, 0, 1])
    attention = [Attention(in_time=part, of_inputs=part) for part in matrices.split(30)]
    panel = data_of(load_frame()).panel
    tables = window_tables(lambda: attention, panel, np.arange(3, 103), [], list("abcd"))
    assert np.flatnonzero(tables["regimes"]["volatile"]).tolist() == list(range(40, 50))
    vector = tables["attention_vector"].set_index("steps_back")["weight"]
    assert vector.sort_index().tolist() == pytest.approx([0.325, 0.225, 0.225, 0.225])


def test_the_command_writes_pictures_and_tables_and_sends_them_to_wandb(tmp_path):
    load_frame().to_csv(tmp_path / "load.csv", index=False)
    fit(tmp_path / "load.csv", model="tcan", horizon=3, folder=tmp_path / "run", settings=QUICK)
    assert "Receptive field" in run("explain", "run=run", "logger=wandb", cwd=tmp_path).stdout
    for name in ("lags", "inputs", "attention_map", "cycles"):
        assert len(pd.read_csv(tmp_path / f"run/explain/{name}.csv"))
    (logged,) = offline_runs(tmp_path)
    assert len(list(logged["files"].rglob("*.png"))) == 4
    assert len(list(logged["files"].rglob("*.table.json"))) == 6
