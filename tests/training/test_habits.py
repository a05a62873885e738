"""What users of Lightning and Hydra expect: callbacks, loggers, optimisers, debugging."""

import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest
import torch
from commands import TINY, history, metrics, run
from lightning import Callback
from made import QUICK, load_frame

from tcn_lightning import UserError, fit, load
from tcn_lightning.optim.optimizers import build_optimizer

FRAME = load_frame()
BRIEF = (*TINY, "save_forecasts=false", "hydra.run.dir=run")
MINE = """
from pathlib import Path

import torch
from lightning import Callback

Path("imported").touch()


class Note(Callback):
    def __init__(self, name):
        self.name = name

    def on_train_epoch_end(self, trainer, model):
        keys = "train/loss", "val/loss", "val/wape"
        scores = [float(trainer.callback_metrics[key]) for key in keys]
        with open(self.name, "a") as notes:
            print(*scores, sep=",", file=notes)


class Descent(torch.optim.SGD):
    pass
"""


def train(folder=None, **settings):
    settings = QUICK | {"save_forecasts": False} | settings
    return fit(FRAME, horizon=6, window=24, folder=folder, settings=settings)


def test_ones_own_callback_and_optimiser_run_in_training_and_never_on_opening(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    own = "+callbacks.note._target_=mine.Note", "+callbacks.note.name=notes.csv"
    script = shutil.which("tcn-lightning", path=Path(sys.executable).parent)
    words = [script, "train", *BRIEF, *own, "optimizer._target_=mine.Descent"]
    subprocess.run(words, cwd=tmp_path, check=True)
    noted = pd.read_csv(tmp_path / "notes.csv", names=["train/loss", "val/loss", "val/wape"])
    pd.testing.assert_frame_equal(noted, history(tmp_path / "run")[list(noted)], rtol=1e-5)
    (tmp_path / "imported").unlink()
    run("evaluate", "run=run", cwd=tmp_path)
    refused = run("evaluate", "run=run", "update_every=2d", cwd=tmp_path, code=1)
    assert "module=mine" in refused.stderr and not (tmp_path / "imported").exists()
    run("evaluate", "run=run", "update_every=7d", "module=mine", cwd=tmp_path)


def test_the_console_script_knows_its_version_and_commands():
    def printed(*words):
        script = shutil.which("tcn-lightning", path=Path(sys.executable).parent)
        done = subprocess.run([script, *words], capture_output=True, text=True)
        return done.returncode, done.stdout + done.stderr

    assert printed("--version") == (0, f"tcn-lightning {version('tcn-lightning')}\n")
    assert printed("trian") == (1, "error: Unknown command 'trian'. Did you mean 'train'?\n")
    assert "allow_missing" in printed("predict", "--help")[1]


def test_stock_callbacks_stop_the_run_and_leave_its_own_files_right(tmp_path):
    stock = {
        "callbacks": ["early_stopping", "model_checkpoint"],
        "callbacks.early_stopping.min_delta": 1,
        "callbacks.model_checkpoint": {"monitor": None, "save_top_k": -1, "every_n_train_steps": 3},
        "trainer.max_epochs": 20,
        "epoch_margin": 0,
        "model.init": "own",  # which is not drawn back after its epochs
    }
    scores = train(tmp_path, **stock, catch_up=0, **{"dataset.val_origins": 9999}).metrics
    assert scores["epochs"] == len(history(tmp_path)) == 4
    assert scores["val/wape"] == pytest.approx(history(tmp_path)["val/wape"].min(), rel=1e-5)
    saved = list(tmp_path.glob("checkpoints/*.ckpt"))
    assert len(saved) == 16 // 3 and len(load(saved[0]).predict(FRAME)) == 6


class Hoarder(Callback):
    def state_dict(self):
        return {"path": Path()}


def callback(target, **arguments):
    return {"callbacks": {"one": {"_target_": target, **arguments}}}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (callback("nowhere.Note"), "Cannot build callbacks.one.*No module named 'nowhere'"),
        (callback("collections.Counter"), "is no Lightning Callback"),
        ({"callbacks": {"one": {"patience": 3}}}, "names no class"),
        (callback("lightning.pytorch.callbacks.EarlyStopping", monitor="f1"), "val/wape"),
        ({"callbacks": "lr_monitor"}, "no logger"),
        ({"optimizer._target_": "torch.optim.Adma"}, "not a known optimiser"),
        ({"optimizer.lr": 0.1}, "model.learning_rate"),
        ({"optimizer.momentum": 0.1}, "refuses its optimizer.*momentum"),
        ({"trainer.callbacks": []}, r"\+callbacks.NAME._target_"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(UserError, match=message):
        train(**settings)


def test_a_callback_whose_state_could_not_be_resumed_is_refused(monkeypatch):
    monkeypatch.setattr("lightning.Hoarder", Hoarder, raising=False)
    with pytest.raises(UserError, match="state_dict of the callback Hoarder"):
        train(**callback("lightning.Hoarder"))


def test_weight_decay_means_the_same_under_any_optimiser():
    def stepped(target):
        weight = torch.nn.Parameter(torch.tensor([2.0]))
        optimizer = build_optimizer({"_target_": target}, [weight], 0.01, 0.5, fused=False)
        weight.grad = torch.tensor([3.0])
        optimizer.step()
        return weight.item(), optimizer.defaults["foreach"]

    assert stepped("torch.optim.SGD")[0] == pytest.approx((2 - 0.03) * (1 - 0.005))
    for name in ("Adam", "AdamW"):  # without `foreach`, a GPU runs kernels for each weight
        assert stepped(f"torch.optim.{name}") == (pytest.approx(2 - 0.01 - 0.01, abs=1e-4), True)


def test_the_optimiser_and_its_keys_decide_the_result():
    changes = {}, {"optimizer": "sgd"}, {"optimizer": "adam", "optimizer.weight_decay": 0.1}
    changes += ({"optimizer._target_": "torch.optim.LBFGS", "optimizer.max_iter": 2},)
    assert len({train(**change).curves["val/loss"].iloc[-1] for change in changes}) == 4


@pytest.mark.peers
def test_several_loggers_get_the_curves_and_the_results_across_a_resume(tmp_path):
    from mlflow import MlflowClient
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
    from wandb_files import offline_runs

    words = (*BRIEF, "logger=[wandb,csv,tensorboard,mlflow]")
    run("train", *words, "pause_at=1", cwd=tmp_path)
    assert "could not" not in run("train", *words, cwd=tmp_path).stdout
    folder = tmp_path / "run"
    curve, wape = pytest.approx(list(history(folder)["val/loss"])), metrics(folder)["test/wape"]

    rows = pd.concat(map(pd.read_csv, sorted(folder.glob("csv/*/metrics.csv"))))
    assert list(rows["val/loss"].dropna()) == curve
    assert list(rows["test/wape"].dropna()) == pytest.approx([wape])
    events = EventAccumulator(str(folder / "tensorboard")).Reload()
    assert [event.value for event in events.Scalars("val/loss")] == curve
    client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    (logged,) = client.search_runs(client.get_experiment_by_name("tcn-lightning").experiment_id)
    assert [x.value for x in client.get_metric_history(logged.info.run_id, "val/loss")] == curve
    assert (logged.data.params["model/filters"], logged.info.status) == ("32", "FINISHED")
    assert offline_runs(folder)[-1]["summary"]["test/wape"] == wape


def test_a_loggers_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    with pytest.raises(UserError, match=r'pip install "tcn-lightning\[tensorboard\]"'):
        train(logger="tensorboard")


def test_a_fast_dev_run_scores_nothing_and_leaves_its_folder_free(tmp_path):
    printed = run("train", *BRIEF, "+trainer.fast_dev_run=true", cwd=tmp_path).stdout
    assert "epoch   1/1" in printed and not list(tmp_path.rglob("metrics.json"))
    printed = run("train", *BRIEF, "debug=profiler", cwd=tmp_path)
    assert "run_training_batch" in printed.stdout + printed.stderr
    assert metrics(tmp_path / "run")["epochs"] == 2
    assert train(**{"trainer.fast_dev_run": True}).metrics == {}


def test_limits_cut_each_part(tmp_path):
    limits = [f"+trainer.limit_{part}" for part in ("train_batches=2", "val_batches=0")]
    limits += ["+trainer.limit_test_batches=0.25", "save_forecasts=true"]
    run("train", *BRIEF, *limits, cwd=tmp_path)
    assert torch.load(tmp_path / "run/last.ckpt", weights_only=True)["global_step"] == 4
    assert "val/loss" not in history(tmp_path / "run")
    run("evaluate", "run=run", "out=all", cwd=tmp_path)
    forecasts = (pd.read_parquet(tmp_path / name / "forecasts.parquet") for name in ("run", "all"))
    scored, every = (frame["origin"].nunique() for frame in forecasts)
    assert scored == every // 4


def test_overfit_batches_repeats_the_same_batches(tmp_path):
    still = {"trainer.overfit_batches": 2, "model.learning_rate": 1e-12}
    train(tmp_path, **still)
    first, second = history(tmp_path)["train/loss"]
    assert first == pytest.approx(second, rel=1e-6)
