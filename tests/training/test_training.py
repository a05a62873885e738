"""Training through the Python API: stopping, seeds, refitting, fine-tuning and faults."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
from commands import history
from made import QUICK, load_frame

from tcn_lightning import UserError, fit, load
from tcn_lightning.runs.folder import RunFolder

FRAME = load_frame()
NO_PLOTS = QUICK | {"save_forecasts": False, "learn_all": False}


def train(folder=None, frame=FRAME, model="tcn", **settings):
    settings = NO_PLOTS | {key.replace("__", "."): value for key, value in settings.items()}
    return fit(frame, horizon=6, window=24, model=model, folder=folder, settings=settings)


def test_the_default_model_beats_the_naive_forecasts_with_an_honest_band():
    scores = fit(load_frame(3000), horizon="12h", settings={"trainer.max_epochs": 3}).metrics
    naive = [value for key, value in scores.items() if key.startswith("baseline") and "wape" in key]
    assert scores["test/wape"] < min(naive)
    assert scores["test/mae"] == pytest.approx(3 * (2 / 3.1416) ** 0.5, rel=0.12)  # the noise alone
    assert 0.72 < scores["test/coverage80"] < 0.88


@pytest.mark.parametrize("model", ["tcn", "tcan", "lstm"])
@pytest.mark.slow
def test_a_covariate_known_in_advance_is_learned(model):
    plan = pd.Series(range(1500)).sample(frac=1, random_state=0).to_numpy() % 10
    frame = load_frame(1500).assign(plan=plan, load=lambda rows: rows["load"] + 8 * plan)
    settings = {"trainer.max_epochs": 6, "model.learning_rate": 0.01}
    trained = fit(frame, target="load", future="plan", horizon=3, model=model, settings=settings)
    assert trained.metrics["test/mae"] < 10  # without the plan, 20 is the best possible


def test_a_seed_repeats_and_every_training_setting_matters():
    assert train().metrics["test/wape"] == train().metrics["test/wape"]
    changes = [
        {},
        {"seed": 1},
        {"model__learning_rate": 0.01},
        {"model__schedule": "constant"},
        {"model__weight_decay": 5},
        {"model__averaging": 0},
        {"dataset__batch_size": 3},
        {"dataset__origins_per_pass": 5},
        {"dataset__thinning": 2},
        {"dataset__train_stride": 4},
        {"dataset__scaling": "minmax"},
    ]
    assert len({train(**change).metrics["test/wape"] for change in changes}) == len(changes)


def test_early_stopping_scores_the_best_epoch_and_stays_stopped(tmp_path):
    settings = {"patience": 2, "trainer__max_epochs": 60, "model__schedule": "constant"}
    settings["model__decoder"] = "linear"
    scores = train(tmp_path, **settings, model__averaging=0, dataset__val_origins=9999).metrics
    curve = history(tmp_path)
    assert len(curve) == scores["best_epoch"] + 2 < 60
    assert scores["val/wape"] == pytest.approx(
        curve["val/wape"][scores["best_epoch"] - 1], rel=1e-5
    )
    assert load(tmp_path / "last.ckpt").evaluate(FRAME).metrics["test/wape"] != scores["test/wape"]
    (tmp_path / "metrics.json").unlink()  # as if killed while it was being scored
    assert (
        train(tmp_path, **settings, model__averaging=0, dataset__val_origins=9999).metrics == scores
    )


def test_the_checkpoint_holds_the_averaged_weights_that_were_validated(tmp_path):
    scores = train(tmp_path, model__init="own", dataset__val_origins=9999).metrics
    validated = history(tmp_path)["val/wape"][scores["best_epoch"] - 1]
    assert scores["val/wape"] == pytest.approx(validated, rel=1e-5)


def test_the_average_follows_its_formula(tmp_path):
    one_step = {"dataset__steps_per_epoch": 1, "trainer__max_epochs": 40, "patience": None}
    stored = []
    for step in (29, 30):
        train(tmp_path, **one_step, model__averaging=0.7, pause_at=step)
        stored.append(torch.load(tmp_path / "last.ckpt", weights_only=True))
    before, after = (one["state_dict"]["stack.entry.weight"] for one in stored)
    trained = stored[1]["current_model_state"]["stack.entry.weight"]
    assert not torch.allclose(after, trained)
    torch.testing.assert_close(after, 0.7 * before + 0.3 * trained)


def test_a_score_at_epoch_25_equals_a_separate_run_of_25_epochs():
    paper = {"patience": None, "model__schedule": "constant", "model__averaging": 0}
    small = paper | {"dataset__steps_per_epoch": 1, "model__filters": 4}
    long = train(**small, trainer__max_epochs=30, score_at=[25, 30]).metrics
    short = train(**small, trainer__max_epochs=25).metrics
    for key in ("val/wape", "test/wape", "test/ql90"):
        assert long[f"epoch25/{key}"] == short[key] != long[f"epoch30/{key}"] == long[key]


def test_refit_learns_from_the_test_period_but_is_not_scored_on_it(tmp_path):
    frame = load_frame(1200)
    shifted = frame.assign(load=frame["load"].where(frame.index < 1020, 2 * frame["load"] - 100))
    plain, refitted = train(frame=shifted), train(tmp_path, frame=shifted, refit=True)
    assert refitted.metrics["test/wape"] == plain.metrics["test/wape"]
    pd.testing.assert_frame_equal(
        load(tmp_path / "best.ckpt").predict(shifted), plain.predict(shifted)
    )
    forecast = refitted.predict(shifted)
    assert (forecast["q10"] < forecast["q90"]).all()
    with pytest.raises(UserError, match="Nothing to score"):
        refitted.evaluate(shifted)
    seen = [model.evaluate(shifted, start="2024-02-12T12:00") for model in (refitted, plain)]
    assert seen[0].metrics["test/wape"] < seen[1].metrics["test/wape"]


def test_fine_tuning_starts_from_the_weights_of_its_run(tmp_path):
    parent = train(tmp_path / "parent")
    still = NO_PLOTS | {"init_from": tmp_path / "parent", "model.learning_rate": 1e-12}
    other_meter = FRAME.assign(load=10 * FRAME["load"])
    child = fit(other_meter, settings=still)  # window and horizon are inherited
    assert child.metrics["test/wape"] == pytest.approx(parent.metrics["test/wape"], rel=1e-4)
    moved = fit(other_meter, settings=still | {"model.learning_rate": 0.01})
    assert moved.metrics["test/wape"] != pytest.approx(parent.metrics["test/wape"], rel=1e-4)
    with pytest.raises(UserError, match=r"model\.filters=32"):
        fit(FRAME, settings=still | {"model.filters": 8})


@pytest.mark.parametrize("model", ["tcn", "tcan"])
def test_a_diverging_run_fails_and_is_not_finished(tmp_path, model):
    with pytest.raises(UserError, match=r"diverged.*learning_rate"):
        train(tmp_path, model=model, model__learning_rate=1e30)
    assert not (tmp_path / "metrics.json").exists()


def test_changed_data_is_refused_in_a_run_folder(tmp_path):
    train(tmp_path, pause_at=1)
    with pytest.raises(UserError, match="data has changed"):
        train(tmp_path, frame=load_frame(seed=1))
    assert train(tmp_path).metrics["epochs"] == 2


def test_a_folder_in_use_is_refused(tmp_path):
    with RunFolder(tmp_path).claimed(), pytest.raises(UserError, match="Another process"):
        train(tmp_path)


def test_a_full_disk_keeps_the_last_checkpoint(tmp_path, monkeypatch):
    train(tmp_path, pause_at=1)
    before = (tmp_path / "last.ckpt").read_bytes()

    def full(path, content):
        path.touch()
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(UserError, match="No space left"):
        patch.setattr(Path, "write_bytes", full)
        train(tmp_path)
    assert (tmp_path / "last.ckpt").read_bytes() == before
    assert not list(tmp_path.glob(".*partial"))


class Payload:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_checkpoints_that_cannot_be_trusted_are_refused(tmp_path, monkeypatch):
    train().save(tmp_path / "good.ckpt")
    good = torch.load(tmp_path / "good.ckpt", weights_only=True)
    stamp, sign = good["tcn_lightning"], tmp_path / "ran"
    (tmp_path / "planted.py").write_text(f"open({str(sign)!r}, 'w')")
    monkeypatch.syspath_prepend(tmp_path)
    cases = {
        "plain data": good | {"extra": Payload(sign)},
        "not a known model": good | {"tcn_lightning": stamp | {"model": {"_target_": "planted.X"}}},
        "Upgrade": good | {"tcn_lightning": stamp | {"format": 99}},
        "not written by": {"state_dict": {}},
        "whole model": good | {"state_dict": {}},
    }
    for message, content in cases.items():
        torch.save(content, tmp_path / "bad.ckpt")
        with pytest.raises(UserError, match=message):
            load(tmp_path / "bad.ckpt")
    assert not sign.exists()
    flipped = bytearray((tmp_path / "good.ckpt").read_bytes())
    flipped[len(flipped) // 2] ^= 1
    (tmp_path / "bad.ckpt").write_bytes(flipped)
    with pytest.raises(UserError, match="damaged"):
        load(tmp_path / "bad.ckpt")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "tcm"}, "Did you mean 'tcn'"),
        ({"horizn": 3}, "Did you mean 'dataset.horizon'"),
        ({"settings": {"trainer.max_epoch": 3}}, "Did you mean 'trainer.max_epochs'"),
        ({"settings": {"model.kernel_size": 1}}, "kernel_size=1 is not valid"),
        ({"settings": {"model.dilations": []}}, "dilations"),
        ({"settings": {"trainer.devices": 64, "trainer": "gpu"}}, "needs 64 GPU"),
        ({"settings": {"trainer.num_nodes": 2}}, "hydra/launcher=slurm"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(UserError, match=message):
        fit(FRAME, **arguments)


@pytest.mark.slow
def test_the_api_needs_no_hydra_and_leaves_no_files(tmp_path):
    script = (
        "import sys; sys.modules['hydra'] = None\n"
        "import pandas as pd, tcn_lightning\n"
        "frame = pd.Series(range(300), pd.date_range('2024', periods=300), name='y').to_frame()\n"
        "model = tcn_lightning.fit(frame, horizon=2, settings={'trainer.max_epochs': 1})\n"
        "print(model.predict(frame)['forecast'].round().tolist())"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("[300.0, 301.0]\n", "")
    assert not list(tmp_path.iterdir())
