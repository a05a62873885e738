"""Updates, alone and replayed in a backtest."""

import signal
import subprocess
import sys

import made
import numpy as np
import pandas as pd
import pytest
from commands import metrics, run
from made import SITES, load_frame, sites_frame

from tcn_lightning import fit, load

FRAME = load_frame(1200)
TEST, EVERY = 1008, 48
DATASET = {"horizon": 24, "window": 24, "stride": 24, "test": 1200 - TEST}
QUICK = made.QUICK  # or else so short a training may get no say
QUANTILES = ["q10", "q50", "q90"]


def replayed(folder, frame):
    fit(frame, folder=folder, settings=QUICK | {"update_every": "2d"}, **DATASET)
    return pd.read_parquet(folder / "forecasts.parquet")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("updates")
    replayed(home / "run", FRAME)
    return home


def test_altering_later_data_changes_no_earlier_forecast_or_band(home, tmp_path):
    altered = FRAME.assign(load=FRAME["load"].where(FRAME.index < 1128, -3 * FRAME["load"]))
    usual, other = pd.read_parquet(home / "run/forecasts.parquet"), replayed(tmp_path, altered)
    earlier = usual["origin"] < FRAME["time"][1128]
    pd.testing.assert_frame_equal(other[earlier][QUANTILES], usual[earlier][QUANTILES])
    assert not np.allclose(other[~earlier]["q50"], usual[~earlier]["q50"])


def test_a_chain_of_updates_and_predictions_gives_the_backtest(home):
    backtest, source = pd.read_parquet(home / "run/forecasts.parquet"), "run/best.ckpt"
    before = (home / source).read_bytes()
    # The first file has the whole history. After that the run remembers it.
    for first, end in ((0, TEST + EVERY), (TEST + EVERY, TEST + 2 * EVERY)):
        FRAME[first:end].to_csv(home / "newer.csv", index=False)
        printed = run("update", f"run={source}", "data=newer.csv", f"out=to-{end}", cwd=home).stdout
        source = f"to-{end}"
        assert "seasonal_naive" in printed and metrics(home / source)["test/points"] == EVERY
        for known in (end, end + 24):
            expected = backtest[backtest["origin"] == FRAME["time"][known - 1]][QUANTILES]
            np.testing.assert_allclose(
                load(home / source).predict(FRAME[:known])[QUANTILES], expected, rtol=1e-5
            )
    assert (home / "run/best.ckpt").read_bytes() == before
    stale = load(home / "run/best.ckpt").predict(FRAME[:known])
    assert not np.allclose(stale["q50"], expected["q50"], rtol=1e-5)
    assert load(home / source).evaluate(FRAME, stride=24).metrics["test/points"] == 1200 - end
    assert (
        "exists already"
        in run("update", "run=run", "data=newer.csv", "out=run", cwd=home, code=1).stderr
    )


def test_evaluate_replays_the_updates_of_train(home):
    model = load(home / "run")
    with_updates = model.evaluate(FRAME, stride=24, update_every="2d").metrics["test/mae"]
    assert with_updates == pytest.approx(model.metrics["test/mae"], rel=1e-9)
    assert with_updates != model.evaluate(FRAME, stride=24).metrics["test/mae"]


def test_predict_uses_all_the_data_and_the_scores_do_not(tmp_path):
    model = fit(FRAME, folder=tmp_path / "run", settings=QUICK, **DATASET)
    model.save(tmp_path / "saved.ckpt")
    for one in (model, load(tmp_path / "saved.ckpt")):
        assert one.evaluate(FRAME, stride=24).metrics["test/mae"] == model.metrics["test/mae"]
        assert one.update(FRAME).metrics["outcome"] == "nothing new"
    scored = load(tmp_path / "run/best.ckpt")
    assert not np.allclose(scored.predict(FRAME)["q50"], model.predict(FRAME)["q50"], rtol=1e-6)


def test_an_update_takes_new_series_and_labels_and_warns_when_stale(caplog):
    frame = sites_frame(900, names=("north", "south", "east"))
    old = frame[(frame["site"] != "east") & (frame.index % 900 < 700)]
    model = fit(old, settings=QUICK, **SITES)
    newer = frame[(frame["site"] == "east") | (frame.index % 900 >= 700)].replace({"peak": "high"})
    later = model.update(newer.assign(load=500.0 + newer.index % 900, price=1.0))
    assert later.metrics["stale"] and "may have gone stale" in caplog.text
    assert "'tariff' has labels that the model did not learn: 'high'" in caplog.text
    assert set(later._trained.task.scaling.series) == {"north", "south", "east"}
    assert set(model._trained.task.scaling.series) == {"north", "south"}


@pytest.mark.slow
def test_updates_on_summer_rows_alone_do_not_forget_the_winter():
    days = np.arange(365 * 3)
    cold = 10 * np.cos(2 * np.pi * days / 365) + np.random.default_rng(0).normal(0, 3, len(days))
    frame = load_frame(len(days), freq="D").assign(cold=cold)
    frame["load"] = 50 + 5 * cold.clip(0) + np.random.default_rng(1).normal(0, 1, len(days))
    dataset = {"target": "load", "future": "cold", "horizon": 1, "window": 8, "periods": []}
    model = first = fit(frame[:840], settings={"trainer.max_epochs": 6}, **dataset)
    for day in range(840, 980, 4):
        model = model.update(frame[day : day + 4])
    before, after = (
        one.evaluate(frame, start="2026-11-01").metrics["test/mae"] for one in (first, model)
    )
    assert after < 1.1 * before < 5  # a model that ignored the cold would be off by about 11


@pytest.mark.slow
def test_a_kill_during_an_update_leaves_no_half_run(home):
    load_frame(1248).to_csv(home / "longer.csv", index=False)
    script = (
        "import os, runpy, signal\n"
        "from tcn_lightning.runs.folder import RunFolder\n"
        "RunFolder.finish = lambda *_: os.kill(os.getpid(), signal.SIGKILL)\n"
        "runpy.run_module('tcn_lightning.update', run_name='__main__', alter_sys=True)"
    )
    words = "run=run", "data=longer.csv", "out=killed"
    killed = subprocess.run([sys.executable, "-c", script, *words], cwd=home, timeout=400)
    assert killed.returncode == -signal.SIGKILL and not (home / "killed").exists()
