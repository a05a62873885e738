"""A tiny Chronos-2 with random weights, against its own pipeline."""

import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from commands import TINY, run
from made import load_frame, tiny_chronos

from tcn_lightning import UserError, fit, load
from tcn_lightning.ensembles.building import build_ensemble
from tcn_lightning.ensembles.candidates import candidates_among
from tcn_lightning.models import chronos as ours
from tcn_lightning.training.record import Launch

pytestmark = pytest.mark.peers
DATA = {"target": "load", "past": "wind", "future": "plan", "horizon": 6, "gap": 2, "stride": 12}


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return tiny_chronos(tmp_path_factory.mktemp("tiny"))


@pytest.fixture(scope="module")
def frame():
    random = np.random.default_rng(0)
    rows = load_frame().assign(wind=random.normal(5, 2, 900), plan=random.normal(9, 3, 900))
    rows.loc[[800, *range(892, 900)], "load"] = np.nan
    return rows


def test_it_gives_what_its_pipeline_gives_and_joins_an_ensemble(tiny, frame, tmp_path):
    settings = tiny | {"learn_all": False, "model.calibrate": True}  # its own band is random
    model = fit(
        frame, model="chronos2", folder=tmp_path / "run", settings=settings, bounds=None, **DATA
    )
    known, ahead = frame[692:892], frame[892:]
    inputs = {
        "target": known["load"].to_numpy("float32"),
        "past_covariates": {name: known[name].to_numpy("float32") for name in ("wind", "plan")},
        "future_covariates": {"plan": ahead["plan"].to_numpy("float32")},
    }
    pipeline = ours.pipeline_of(tiny["model.checkpoint"], None)
    expected = pipeline.predict_quantiles([inputs], 8, [0.5])[0][0][0, 2:, 0]
    np.testing.assert_allclose(load(tmp_path / "run").predict(frame)["forecast"], expected, 1e-3)
    assert 0.65 < model.metrics["test/coverage80"] < 0.95
    assert not torch.load(tmp_path / "run/best.ckpt")["state_dict"]

    settings |= {"model.context_length": 100}
    fit(frame, model="chronos2", folder=tmp_path / "shorter", settings=settings, **DATA)
    runs = candidates_among([tmp_path / "run", tmp_path / "shorter"])
    build_ensemble(runs, tmp_path / "mean", Launch(), frame=frame)
    assert "chronos2" in (tmp_path / "mean/config.yaml").read_text()
    for name in ("run", "mean"):
        with pytest.raises(UserError, match="cannot be exported"):
            load(tmp_path / name).export(tmp_path / "m.onnx")


def test_a_branch_is_stored_as_its_commit_which_loads_without_the_hub(
    tiny, frame, tmp_path, monkeypatch
):
    import huggingface_hub

    model, commit = tmp_path / "cache/models--some--chronos", "c0ffee" * 6 + "abcd"
    shutil.copytree(tiny["model.checkpoint"], model / "snapshots" / commit)
    (model / "refs").mkdir()
    (model / "refs/main").write_text(commit)
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(tmp_path / "cache"))
    named = tiny | {"model.checkpoint": "some/chronos", "model.revision": "main"}
    expected = fit(
        frame, model="chronos2", settings=named, folder=tmp_path / "run", **DATA
    ).predict(frame)
    assert torch.load(tmp_path / "run/best.ckpt")["revision"] == commit
    (model / "refs/main").write_text("0" * 40)
    ours.pipeline_of.cache_clear()
    asked, download = [], huggingface_hub.snapshot_download
    monkeypatch.setattr(
        huggingface_hub, "snapshot_download", lambda *x, **k: asked.append(k) or download(*x, **k)
    )
    pd.testing.assert_frame_equal(load(tmp_path / "run").predict(frame), expected)
    assert asked and all(keys["local_files_only"] for keys in asked)


def test_a_sweep_looks_for_its_model_before_any_job_starts(tmp_path):
    words = "-m", "model=chronos2", "model.checkpoint=some/absent", *TINY
    printed = run("train", *words, cwd=tmp_path, code=1, env={"HF_HOME": str(tmp_path)}).stdout
    assert printed.index("Cannot load model.checkpoint") < printed.index("=== chronos2")


def test_a_long_backtest_is_announced_and_a_wrong_folder_refused(
    tiny, frame, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(ours, "LONG_SECONDS", 0)
    fit(frame, model="chronos2", settings=tiny, **DATA)
    assert "will take about" in caplog.text and "dataset.stride" in caplog.text
    with pytest.raises(UserError, match=r"Cannot load model\.checkpoint"):
        fit(frame, model="chronos2", settings={"model.checkpoint": str(tmp_path)}, **DATA)
