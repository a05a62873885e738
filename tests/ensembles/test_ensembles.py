"""An ensemble is the weighted mean of its members, and a run like any other."""

import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from commands import metrics, results, run
from made import QUICK, load_frame

from tcn_lightning import UserError, fit, load
from tcn_lightning.ensembles import candidates
from tcn_lightning.ensembles.building import build_ensemble
from tcn_lightning.ensembles.candidates import candidates_among
from tcn_lightning.training.record import Launch

DATA = ("dataset=file", "dataset.path=load.csv", "dataset.horizon=6", "logger=none")
BRIEF = [f"{key}={value}" for key, value in QUICK.items()]
BARE = ["model.decoder=linear"]


def weights_of(folder):
    members = yaml.safe_load((folder / "config.yaml").read_text())["model"]["members"]
    return {one["run"]: one["weight"] for one in members}


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("desk")
    load_frame(1200).to_csv(folder / "load.csv", index=False)
    jobs = "-m", "model=tcn,mlp", "dataset.window=24,48", "hydra.sweep.dir=sweep"
    run("train", *jobs, *DATA, *BRIEF, *BARE, "dataset.steps_per_epoch=40", cwd=folder)
    run("ensemble", "sweep=sweep", "out=mean", cwd=folder)
    return folder


def test_it_forecasts_the_weighted_mean_and_the_report_shows_it(desk):
    weights, own = weights_of(desk / "mean"), pd.read_parquet(desk / "mean/forecasts.parquet")
    assert len(weights) > 1 and sum(weights.values()) == pytest.approx(1)
    tables = {x: pd.read_parquet(desk / "sweep" / x / "forecasts.parquet") for x in weights}
    mean = sum(weight * tables[name]["forecast"] for name, weight in weights.items())
    np.testing.assert_allclose(own["forecast"], mean, rtol=1e-4)
    frame = load_frame(1200)
    mean = sum(w * load(desk / "sweep" / x).predict(frame)["forecast"] for x, w in weights.items())
    np.testing.assert_allclose(load(desk / "mean").predict(frame)["forecast"], mean, rtol=1e-4)
    assert 0.72 < metrics(desk / "mean")["test/coverage80"] < 0.88
    table = results(desk / "sweep").set_index("model")
    assert table.loc["ensemble", "test/mae"] == pytest.approx(metrics(desk / "mean")["test/mae"])
    gap = table["val/wape"] / table["val/wape"].min() - 1
    assert (table["val/gap_low"] <= gap + 1e-9).all() and (
        gap - 1e-9 <= table["val/gap_high"]
    ).all()


@pytest.mark.slow
def test_it_stands_alone_and_every_command_takes_it(desk, tmp_path):
    shutil.copytree(desk / "mean", tmp_path / "mean")
    model, newer = load(tmp_path / "mean"), load_frame(1300)
    again = model.evaluate(newer[:1200]).metrics
    assert again["test/mae"] == pytest.approx(model.metrics["test/mae"], rel=1e-4)
    updated = model.update(newer)
    forecast = updated.predict(newer)
    assert not np.allclose(forecast["forecast"], model.predict(newer)["forecast"], rtol=1e-4)
    updated.export(tmp_path / "m.onnx")
    newer.to_csv(tmp_path / "newer.csv", index=False)
    run("predict", "run=m.onnx", "data=newer.csv", "out=f.csv", "samples=3", cwd=tmp_path)
    columns = ["forecast", "q90", "mean"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "f.csv")[columns], forecast[columns], 1e-4)


def test_the_test_part_changes_no_member_and_no_weight(tmp_path):
    frame = load_frame(1000)
    other = frame.assign(
        load=frame["load"].where(frame.index < 850, frame["load"][::-1].to_numpy())
    )
    for name, rows in {"one": frame, "other": other}.items():
        runs = [tmp_path / name / model for model in ("tcn", "seasonal_median", "seasonal_naive")]
        for path in runs:
            fit(
                rows,
                horizon=6,
                model=path.name,
                folder=path,
                settings=QUICK | {"save_forecasts": False},
            )
        build_ensemble(candidates_among(runs), tmp_path / name / "mean", Launch(), frame=rows)
    assert weights_of(tmp_path / "one/mean") == weights_of(tmp_path / "other/mean")
    assert (
        metrics(tmp_path / "one/mean")["test/mae"] != metrics(tmp_path / "other/mean")["test/mae"]
    )
    with pytest.raises(UserError, match="different data"):
        candidates_among([tmp_path / "one/tcn", tmp_path / "other/tcn"])
    with pytest.raises(UserError, match="two finished runs"):
        candidates_among([tmp_path / "one/tcn", tmp_path / "nowhere"])


def test_the_best_run_of_each_model_is_a_candidate_however_it_ranks(desk, monkeypatch):
    runs = [path.parent for path in desk.glob("sweep/*/metrics.json")]
    models = {one.config["model"]["name"] for one in candidates.candidates_among(runs)}
    monkeypatch.setattr(candidates, "MOST_CANDIDATES", 1)
    kept = [one.config["model"]["name"] for one in candidates.candidates_among(runs * 2)]
    assert len(models) > 1 and sorted(kept) == sorted(models)


def test_nothing_is_overwritten(desk):
    assert "exists already" in run("ensemble", "sweep=sweep", "out=mean", cwd=desk, code=1).stderr


@pytest.mark.slow
def test_a_budget_ends_in_an_ensemble_and_a_larger_one_goes_on(desk, tmp_path):
    shutil.copy(desk / "load.csv", tmp_path)
    words = "sweep=auto", *DATA, *BRIEF, "hydra.sweep.dir=auto", "hydra/launcher=basic"
    run("train", *words, "sweep.budget=1s", cwd=tmp_path)
    assert list(results(tmp_path / "auto")["model"]) == ["tcn", "tcn", "ensemble"]
    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("auto/tcn*/metrics.json")}
    run("train", *words, "sweep.budget=1s", "sweep.include=[seasonal_median]", cwd=tmp_path)
    assert set(results(tmp_path / "auto")["model"]) == {
        "tcn",
        "seasonal_median",
        "ensemble",
    }
    assert all(path.stat().st_mtime_ns == time for path, time in written.items())
    assert len(load(tmp_path / "auto/ensemble").predict(load_frame(1200))) == 6


def test_fit_takes_a_budget():
    model = fit(load_frame(), horizon=6, budget="1s", settings=QUICK)
    assert "ensemble" in repr(model) and model.metrics["test/mae"] < 5
    with pytest.raises(UserError, match="budget=soon"):
        fit(load_frame(), budget="soon")
