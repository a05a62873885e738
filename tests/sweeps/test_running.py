"""Sweeps that train: failures, resuming, launchers and ranks."""

import os
import shlex
import signal
from pathlib import Path

import pytest
import yaml
from commands import TINY, history, metrics, results, run, started, wait_until
from wandb_files import offline_runs

SWEEP = ("-m", *TINY, "hydra.sweep.dir=sweep")
PARALLEL = ("hydra/launcher=parallel", "hydra.launcher.workers=1", "save_forecasts=false")
CENSUS = """
import gc, weakref, lightning

gc.disable()  # so that no collection comes by luck
models = weakref.WeakSet()

class Census(lightning.Callback):
    def on_fit_start(self, trainer, model):
        models.add(model)
        print(len(models), "models alive")
"""


def epochs_trained(folder):
    return sum(line.startswith("epoch") for line in (folder / "train.log").read_text().splitlines())


@pytest.fixture(scope="module")
def with_a_failure(tmp_path_factory):
    home = tmp_path_factory.mktemp("failure")
    (home / "census.py").write_text(CENSUS)
    words = (*SWEEP, "logger=wandb", "logger.log_model=true", "model.learning_rate=0.001,1e30,0.01")
    return home, run("train", *words, "+callbacks.census._target_=census.Census", cwd=home, code=1)


def test_no_job_leaves_its_model_in_memory(with_a_failure):
    lines = with_a_failure[1].stdout.splitlines()
    assert [line for line in lines if line.endswith("models alive")] == ["1 models alive"] * 3


def test_a_failure_stops_nothing_else_and_keeps_its_traceback(with_a_failure):
    home, printed = with_a_failure
    table = results(home / "sweep")
    assert list(table["status"]) == ["finished", "failed", "finished"]
    assert table["test/wape"][0] == pytest.approx(
        metrics(home / "sweep" / table["run"][0])["test/wape"]
    )
    assert "Traceback" in (home / "sweep" / table["run"][1] / "error.txt").read_text()
    assert f"{table['run'][1]}: Training diverged" in printed.stdout
    assert "ranked on validation" in printed.stdout and "(naive)" in printed.stdout
    assert printed.stderr.startswith("error: 1 of 3 jobs failed")


def test_each_job_is_one_wandb_run_with_its_own_config_history_and_exit_code(with_a_failure):
    home, _ = with_a_failure
    table = results(home / "sweep")
    runs = [offline_runs(home / "sweep" / name)[0] for name in table["run"]]
    assert len({one["id"] for one in runs}) == 3
    assert [one["config"]["model"]["learning_rate"] for one in runs] == [0.001, 1e30, 0.01]
    assert [one["exit_code"] for one in runs] == [0, 1, 0]
    assert {one["group"] for one in runs} == {"sweep"}
    assert runs[0]["name"] == "tcn pv_sample learning_rate=0.001"
    assert "${" not in str(runs[0]["config"])
    for one, name in zip(runs[::2], table["run"][::2], strict=True):
        curve = [row["val/loss"] for row in one["history"] if "val/loss" in row]
        assert curve == pytest.approx(list(history(home / "sweep" / name)["val/loss"]))
        assert one["summary"]["test/wape"] == metrics(home / "sweep" / name)["test/wape"]
        assert list(one["files"].rglob("forecast*.png")) and "model" in one["artifacts"]
    summary = offline_runs(home / "sweep/wandb")[0]
    (logged,) = summary["files"].rglob("results*.table.json")
    assert [row[0] for row in yaml.safe_load(logged.read_text())["data"]] == list(table["run"])


def test_a_rows_command_repeats_it(with_a_failure, tmp_path):
    row = results(with_a_failure[0] / "sweep").iloc[2]
    (tmp_path / "census.py").write_text(CENSUS)
    run("train", *shlex.split(row["command"])[3:], "hydra.run.dir=again", cwd=tmp_path)
    assert metrics(tmp_path / "again")["test/wape"] == pytest.approx(row["test/wape"], rel=1e-6)


@pytest.mark.slow
def test_a_killed_sweep_is_finished_by_two_launches_at_once_without_repeating_work(tmp_path):
    words = (
        *SWEEP,
        "save_forecasts=false",
        "seed=range(6)",
        "trainer.max_epochs=6",
        "min_gain=null",
        "dataset.steps_per_epoch=6",
    )
    sweep = tmp_path / "sweep"
    with started("train", *words, cwd=tmp_path):
        wait_until(lambda: list(sweep.glob("*/metrics.json")))
    assert "pending" in run("report", "sweep=sweep", cwd=tmp_path).stdout
    with (
        started("train", *words, cwd=tmp_path) as one,
        started("train", *words, cwd=tmp_path) as other,
    ):
        for launch in (one, other):  # neither ends before the other's jobs have
            assert "6 results: 6 finished" in launch.communicate()[0] and launch.returncode == 0
    table = results(sweep)
    assert list(table["seed"]) == list(range(6)) and set(table["status"]) == {"finished"}
    for name in table["run"]:
        assert list(history(sweep / name)["epoch"]) == [1, 2, 3, 4, 5, 6]
        assert epochs_trained(sweep / name) <= 6  # a kill may cost a line, but none comes twice


@pytest.mark.slow
def test_a_worker_that_dies_fails_only_its_job_which_then_resumes(tmp_path):
    words = (
        *SWEEP,
        *PARALLEL,
        "trainer.max_epochs=25,2",
        "patience=null",
    )
    with started("train", *words, cwd=tmp_path) as launcher:
        wait_until(lambda: list(tmp_path.glob("sweep/*/last.ckpt")))
        children = [
            pid
            for path in Path(f"/proc/{launcher.pid}/task").glob("*/children")
            for pid in path.read_text().split()
        ]
        (worker,) = [
            p for p in children if b"spawn_main" in Path(f"/proc/{p}/cmdline").read_bytes()
        ]
        os.kill(int(worker), signal.SIGKILL)
        assert launcher.wait() == 1
    table = results(tmp_path / "sweep")
    assert list(table["status"]) == ["failed", "finished"] and "worker died" in table["error"][0]
    assert "Skipping 1 jobs" in run("train", *words, cwd=tmp_path).stdout
    assert set(results(tmp_path / "sweep")["status"]) == {"finished"}
    assert "Resuming after" in (tmp_path / "sweep" / table["run"][0] / "train.log").read_text()


@pytest.mark.parametrize("launcher", ["submitit_local", "joblib"])
@pytest.mark.slow
def test_hydras_stock_launchers_work(tmp_path, launcher):
    words = (*SWEEP, "model=persistence,tcn", "save_forecasts=false", f"hydra/launcher={launcher}")
    # A forked command would wait at its end for joblib's idle workers.
    run("train", *words, cwd=tmp_path, env={} if launcher == "joblib" else None)
    assert list(results(tmp_path / "sweep")["status"]) == ["finished", "finished"]


WITNESS = '''
from pathlib import Path

from tcn_lightning.models.tcan import TCAN


class Witness(TCAN):
    """Writes down what each rank trained."""

    def on_train_end(self):
        total = sum(weights.sum().item() for weights in self.parameters())
        note = f"{self.settings.filters} {self.trainer.world_size} {total}"
        (Path(self.trainer.default_root_dir) / f"rank{self.global_rank}").write_text(note)
'''


@pytest.mark.slow
def test_two_ranks_train_each_job_of_a_multirun_also_after_a_finished_one(tmp_path):
    (tmp_path / "witness.py").write_text(WITNESS)
    words = (
        *SWEEP,
        "model=tcan",
        "model._target_=witness.Witness",
        "trainer.devices=2",
        "trainer=cpu",
        "logger=csv",
        "callbacks=[lr_monitor,model_checkpoint,early_stopping]",
        "optimizer=sgd",
        "+trainer.log_every_n_steps=1",
    )
    run("train", *words, "model.filters=4", cwd=tmp_path)
    assert "Skipping 1" in run("train", *words, "model.filters=4,6", cwd=tmp_path).stdout
    table = results(tmp_path / "sweep")
    assert len(list(tmp_path.glob("sweep/tcan-*"))) == 2
    for name, filters in zip(table["run"], (4, 6), strict=True):
        first, second = ((tmp_path / "sweep" / name / f"rank{rank}").read_text() for rank in (0, 1))
        assert first == second and first.startswith(f"{filters} 2 ")
        assert epochs_trained(tmp_path / "sweep" / name) == 2
        assert len(list((tmp_path / "sweep" / name).glob("checkpoints/*.ckpt"))) == 2
        (curves,) = (tmp_path / "sweep" / name).glob("csv/*/metrics.csv")
        assert "lr-SGD" in curves.read_text()
    words = (f"run=sweep/{table['run'][1]}", "module=witness", "out=alone")
    run("evaluate", *words, cwd=tmp_path)
    for key in ("test/points", "test/wape", "test/coverage80"):
        assert metrics(tmp_path / "alone")[key] == pytest.approx(table[key][1], rel=1e-6)


@pytest.mark.slow
def test_three_ranks_in_a_single_run_equal_one_rank_with_their_joint_batch(tmp_path):
    words = (
        *TINY,
        "dataset.start=2013-08-01",
        "dataset.end=2013-08-25",
        "save_forecasts=false",
        "trainer=cpu",
        "refit=true",
        "dataset.origins_per_pass=1",
        *("model.dropout=0", "model.shifts=0", "model.outages=0"),  # each rank draws its own
        "model.effects=0",  # likewise
        "catch_up=0",  # on one rank, in batches of one rank's size
        "optimizer=adamw",  # SOAP magnifies the rounding of the ranks' sum
    )
    run(
        "train",
        *words,
        "trainer.devices=3",
        "dataset.batch_size=4",
        "hydra.run.dir=three",
        cwd=tmp_path,
    )
    run("train", *words, "dataset.batch_size=12", "hydra.run.dir=one", cwd=tmp_path)
    three, one = metrics(tmp_path / "three"), metrics(tmp_path / "one")
    assert three["test/points"] == one["test/points"]
    assert three["test/wape"] == pytest.approx(one["test/wape"], rel=1e-4)
    assert (tmp_path / "three/refit.ckpt").exists()
