"""Each kind of thing that a format stores, as stored/freeze.py wrote it."""

import shutil
from pathlib import Path

import made
import pandas as pd
import pytest
import torch
from commands import metrics, results, run
from stored.comparing import ASKED, assert_as_stored, assert_learnt_as_much, assert_went_on
from stored.freeze import BEGUN, MODELS, PRETRAINING, sites

from tcn_lightning import load
from tcn_lightning.config.defaults import default_config
from tcn_lightning.runs.checkpoints import TrainedModel

SAMPLES = sorted(Path(__file__).parents[1].glob("stored/format_*/frozen"))
PRETRAINED = Path(__file__).parents[1] / "stored/format_4/pretrained"


@pytest.fixture(params=SAMPLES, ids=lambda path: path.parent.name)
def frozen(request):
    return request.param


def test_the_samples_hold_every_model_class():
    paths = [*(SAMPLES[-1] / f"{name}.ckpt" for name in MODELS), PRETRAINED / "pretrained.ckpt"]
    stamps = [torch.load(path)["tcn_lightning"] for path in paths]
    classes = {default_config({"model": name}, {})["model"]["_target_"] for name in made.MODELS}
    assert {stamp["model"]["_target_"] for stamp in stamps} == classes


@pytest.mark.parametrize("name", [*MODELS, "day_ahead", "fallback"])
def test_a_checkpoint_gives_its_forecasts_and_bands(frozen, name):
    model, paths = load(frozen / f"{name}.ckpt"), 2 * (name == "tcan")
    forecast = model.predict(frozen / "sites.parquet", samples=paths, **ASKED)
    by_copula = paths and model.config["model"]["frozen"]["in_context"]
    assert_as_stored(forecast, frozen / f"{name}.csv", by_copula=by_copula)


@pytest.mark.parametrize("sample", SAMPLES[1:], ids=lambda path: path.parent.name)
def test_an_ensemble_gives_its_forecasts(sample):
    forecast = load(sample / "ensemble.ckpt").predict(sample / "sites.parquet", **ASKED)
    assert_as_stored(forecast, sample / "ensemble.csv")


def test_an_updated_run_gives_its_forecasts_and_updates(frozen):
    model, data = load(frozen / "updated"), frozen / "sites.parquet"
    assert_as_stored(model.predict(data, **ASKED), frozen / "updated.csv")
    again = model.update(data).predict(data, **ASKED)
    assert_learnt_as_much(model.predict(data, **ASKED), again, frozen / "updated_again.csv")


def test_an_onnx_file_gives_the_forecasts_of_its_run(frozen, tmp_path):
    words = f"run={frozen / 'tcn.onnx'}", f"data={frozen / 'sites.parquet'}", "out=out.csv"
    run("predict", *words, cwd=tmp_path)
    assert_as_stored(pd.read_csv(tmp_path / "out.csv"), frozen / "tcn.csv")


def test_a_run_of_pretrained_weights_gives_its_forecasts():
    forecast = load(PRETRAINED / "pretrained.ckpt").predict(sites(), **ASKED)
    assert_as_stored(forecast, PRETRAINED / "pretrained.csv")


def test_a_paused_pretraining_goes_on(tmp_path):
    made.write_corpus(tmp_path / "corpus")
    shutil.copytree(PRETRAINED / "pretraining", tmp_path / "own")
    printed = run("pretrain", *PRETRAINING, "hydra.run.dir=own", cwd=tmp_path).stdout
    assert "Resuming after epoch 2" in printed
    paths = tmp_path / "own/best.ckpt", PRETRAINED / "weights.ckpt"
    found, stored = (torch.load(path)["state_dict"] for path in paths)
    torch.testing.assert_close(found, stored, atol=0.02, rtol=0)


def test_a_paused_run_goes_on(frozen, tmp_path):
    copy = shutil.copytree(frozen, tmp_path / "copy")
    printed = run("train", *BEGUN, "hydra.run.dir=paused", cwd=copy).stdout
    assert "Resuming after epoch 7" in printed
    expected = pd.read_csv(frozen / "finished.csv").set_index("seed").loc[0]
    assert metrics(copy / "paused")["parameters"] == expected["parameters"]
    assert_went_on(copy / "paused", frozen / "paused")


def test_a_half_finished_sweep_goes_on_under_its_own_names(frozen, tmp_path):
    copy = shutil.copytree(frozen, tmp_path / "copy")
    printed = run(
        "train", "-m", *BEGUN, "seed=0,1,2", "hydra.sweep.dir=unfinished", cwd=copy
    ).stdout
    assert "Skipping 1 jobs" in printed and printed.count("Resuming after epoch 7") == 1
    columns = ["run", "status", "epochs", "command"]
    found, expected = (
        table.set_index("seed").sort_index()[columns]
        for table in (results(copy / "unfinished"), pd.read_csv(frozen / "finished.csv"))
    )
    pd.testing.assert_frame_equal(found, expected)
    finished, paused, _ = (Path("unfinished", name) for name in expected["run"])
    assert metrics(copy / finished) == metrics(frozen / finished)
    assert_went_on(copy / paused, frozen / paused)


def test_the_readout_of_an_old_tcan_trains_both_sides_of_its_band():
    trained = TrainedModel.load(SAMPLES[-1] / "tcan.ckpt")
    data = made.data_of(sites(), trained.task)
    model = trained.model
    sides = []
    model.readout.register_forward_hook(lambda _, __, forecast: sides.extend(forecast[1:]))
    loss = model.loss(made.batch_at(data, 400, 1, model.history))
    assert all(gradient.any() for gradient in torch.autograd.grad(loss, sides))
