"""A real GPU, held against the CPU. `scripts/test --gpu` runs these."""

import numpy as np
import pandas as pd
import pytest
import torch
from commands import history, metrics, results, run
from made import MODELS, SITES, TINY_PRETRAINING, sites_frame, tiny_chronos, write_corpus

from tcn_lightning import fit, load
from tcn_lightning.config.defaults import default_config

pytestmark = pytest.mark.gpu
PRECISIONS = ["32-true", "bf16-mixed", "16-mixed"]
BRIEF = {"trainer.max_epochs": 2, "dataset.steps_per_epoch": 12, "dataset.val_origins": 256}
DATA = SITES | {"stride": 6}
# The same weights on two devices, as a share of each target's deviation. TF32 would miss it.
SAME_WEIGHTS = 1e-4
# Two trainings, whose rounding differs, as a share of the test error.
SAME_RECIPE = 0.15
# As in the papers: the network alone makes the forecast.
PLAIN = {"model.decoder": "linear"}
# Each device draws other random numbers, which would part two trainings as far as two seeds.
STEADY = {f"model.{key}": 0 for key in ("effects", "shifts", "outages", "dropout", "embedding")}
FRAME = sites_frame()
LATEST = FRAME.assign(**{x: FRAME[x].where(FRAME.index % 700 < 694) for x in SITES["target"]})
LOAD = "dataset=file", "dataset.path=sites.csv", "dataset.series=site", "dataset.target=load"
LOAD += "dataset.horizon=6", "dataset.steps_per_epoch=6", "trainer.max_epochs=2", "logger=none"


def trained(model, precision=None, **settings):
    """On the CPU, without a precision."""
    if model in ("nbeats_generic", "nbeats_interpretable", "nhits", "tft"):
        pytest.importorskip("neuralforecast")
    trainer = (
        {"trainer": "gpu", "trainer.precision": precision} if precision else {"trainer": "cpu"}
    )
    folder = settings.pop("folder", None)
    return fit(FRAME, model=model, folder=folder, settings=BRIEF | trainer | settings, **DATA)


def allocations():
    return torch.cuda.memory_stats().get("allocation.all.allocated", 0)


def assert_alike(found, expected, within=SAME_WEIGHTS):
    deviation = FRAME.groupby("site")[SITES["target"]].std().stack()
    scale = deviation[list(zip(expected["series"], expected["target"], strict=True))].to_numpy()
    columns = ["forecast", "q10", "q90"]
    apart = (found[columns] - expected[columns]).abs().to_numpy() / scale[:, None]
    assert apart.max() < within


def assert_forecasts_as_on_the_cpu(forecaster):
    before = allocations()
    on_cpu = forecaster.predict(LATEST)
    assert allocations() == before
    assert_alike(forecaster.predict(LATEST, device="gpu"), on_cpu)
    assert allocations() > before


@pytest.mark.parametrize("model", MODELS)
def test_a_model_trains_in_each_precision_and_forecasts_as_on_the_cpu(model):
    settings = {"learn_all": False}
    if "dropout" in default_config({"model": model}, {})["model"]:
        settings |= STEADY
    expected = trained(model, **settings).metrics["test/mae"]
    for precision in PRECISIONS:
        before = allocations()
        forecaster = trained(model, precision, **settings)
        assert allocations() > before
        found = forecaster.metrics["test/mae"]
        assert found == pytest.approx(expected, rel=SAME_RECIPE), precision
        assert_forecasts_as_on_the_cpu(forecaster)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("model", ["tcn", "tcan", "tcna", "lstm"])
def test_a_plain_network_is_scored_as_the_cpu_scores_its_weights(model, precision):
    forecaster = trained(model, precision, **PLAIN, learn_all=False)
    assert_forecasts_as_on_the_cpu(forecaster)
    on_cpu, on_gpu = (forecaster.evaluate(FRAME, device=x).metrics for x in ("cpu", "gpu"))
    assert on_gpu == pytest.approx(on_cpu, rel=1e-3)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_run_resumes_replays_updates_refits_and_is_fine_tuned(precision, tmp_path):
    settings = {"folder": tmp_path, "update_every": "1d", "refit": True, "save_forecasts": False}
    trained("tcn", precision, pause_at=1, **settings)
    parent = trained("tcn", precision, **settings)
    assert list(history(tmp_path)["epoch"]) == [1, 2]
    assert_forecasts_as_on_the_cpu(parent)
    child = trained("tcn", precision, init_from=tmp_path / "best.ckpt")
    assert child.metrics["test/mae"] < child.metrics["baseline/seasonal_naive/mae"]


@pytest.mark.parametrize("model", ["tcn", "tcan", "lstm"])
def test_an_update_learns_what_it_learns_on_the_cpu(model):
    older = FRAME[FRAME.index % 700 < 600]
    settings = BRIEF | STEADY | {"trainer": "cpu", "optimizer": "adamw"}
    old = fit(older, model=model, settings=settings, **DATA)
    on_cpu, on_gpu = (old.update(FRAME, device=x).predict(LATEST) for x in ("cpu", "gpu"))
    assert_alike(on_gpu, on_cpu, within=0.01)
    with pytest.raises(AssertionError):
        assert_alike(old.predict(LATEST), on_cpu, within=0.01)


@pytest.mark.parametrize("model", ["tcn", "tcan", "tcna", "logsparse", "lstm"])
def test_a_deterministic_run_repeats(model):
    try:
        first, second = (
            trained(model, "bf16-mixed", **{"trainer.deterministic": True}).predict(LATEST)
            for _ in range(2)
        )
    finally:
        torch.use_deterministic_algorithms(False)  # Lightning leaves it on
    pd.testing.assert_frame_equal(first, second, check_exact=True)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_pretraining_resumes_and_learns_what_it_learns_on_the_cpu(precision, tmp_path):
    write_corpus(tmp_path / "corpus")
    words = *TINY_PRETRAINING, "dataset.steps_per_epoch=20"
    run("pretrain", *words, "trainer=cpu", "hydra.run.dir=cpu", cwd=tmp_path)
    words += "trainer=gpu", f"trainer.precision={precision}", "hydra.run.dir=gpu"
    assert "1 x cpu" not in run("pretrain", *words, "pause_at=1", cwd=tmp_path).stdout
    run("pretrain", *words, cwd=tmp_path)
    on_cpu, on_gpu = (history(tmp_path / x)["val/loss"].to_numpy() for x in ("cpu", "gpu"))
    assert on_gpu[-1] < on_gpu[0] and np.exp(on_gpu - on_cpu) == pytest.approx(1, rel=SAME_RECIPE)
    assert_forecasts_as_on_the_cpu(trained("pretrained", **{"model.weights": tmp_path / "gpu"}))


def test_chronos_is_calibrated_and_scored_on_the_gpu(tmp_path, monkeypatch):
    pytest.importorskip("chronos")
    from chronos.chronos2 import Chronos2Model

    devices, forward = set(), Chronos2Model.forward

    def watched(self, *args, **kwargs):
        devices.add(self.device.type)
        return forward(self, *args, **kwargs)

    monkeypatch.setattr(Chronos2Model, "forward", watched)
    forecaster = trained("chronos2", "32-true", **tiny_chronos(tmp_path))
    assert devices == {"cuda"}
    # Random weights give bands of thousands of deviations, so each value is its own measure.
    on_gpu, on_cpu = (forecaster.predict(LATEST, device=x) for x in ("gpu", "cpu"))
    pd.testing.assert_frame_equal(on_gpu, on_cpu, rtol=1e-3, atol=0.01)


def test_the_commands_take_a_device(tmp_path):
    FRAME[FRAME.index % 700 < 650].to_csv(tmp_path / "sites.csv", index=False)
    FRAME.to_csv(tmp_path / "newer.csv", index=False)
    jobs = "-m", "model=tcn,tcan", "trainer=gpu", "hydra/launcher=parallel", "hydra.sweep.dir=sweep"
    run("train", *LOAD, *jobs, "hydra.launcher.runs_per_gpu=2", cwd=tmp_path)
    for device in ("cpu", "gpu"):
        own = f"device={device}"
        run("ensemble", "sweep=sweep", f"out={device}", own, cwd=tmp_path)
        asked = f"run={device}", "data=newer.csv", own
        run("predict", *asked, f"out={device}.csv", cwd=tmp_path)
        run("evaluate", *asked, f"out={device}-scores", cwd=tmp_path)
        run("update", *asked, f"out={device}-next", cwd=tmp_path)
    tables = (pd.read_csv(tmp_path / f"{x}.csv", keep_default_na=False) for x in ("gpu", "cpu"))
    assert_alike(*tables, within=1e-3)
    for suffix in ("", "-scores", "-next"):
        found, expected = (metrics(tmp_path / f"{x}{suffix}")["test/mae"] for x in ("gpu", "cpu"))
        assert found == pytest.approx(expected, rel=1e-3)
    assert np.isfinite(load(tmp_path / "gpu-next").predict(FRAME)["forecast"]).all()


def test_two_gpus_train_one_run(tmp_path):
    if torch.cuda.device_count() < 2:
        pytest.skip("needs two GPUs")
    FRAME.to_csv(tmp_path / "sites.csv", index=False)
    run("train", *LOAD, "-m", "trainer=gpu,multi_gpu", "hydra.sweep.dir=sweep", cwd=tmp_path)
    one, two = results(tmp_path / "sweep")["test/mae"]
    assert two == pytest.approx(one, rel=SAME_RECIPE)
