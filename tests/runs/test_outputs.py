"""No command writes over its input, a part of a run, or a file of the user's."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import metrics, refusal, run
from made import load_frame

from tcn_lightning import UserError, fit, load
from tcn_lightning.ensembles import building
from tcn_lightning.runs.outputs import check_new_folder

DATASET = (
    *("dataset=file", "dataset.path=in/load.csv", "dataset.target=load", "dataset.horizon=6"),
    *("dataset.join=[weather.csv]", "dataset.future=[plan]"),
)
TRAIN = *DATASET, "model=seasonal_naive", "logger=none"
SWEEP = *DATASET, "-m", "model=seasonal_naive,seasonal_median", "logger=none"
INPUTS = "in/load.csv", "weather.csv"
# Each way to name an output, with a suffix that it accepts.
OUTPUTS = {
    "predict out": (("predict", "run=run", "data=in"), "out", ".csv"),
    "predict plot": (("predict", "run=run", "data=~/in/*.csv"), "plot", ".png"),
    "predict parts": (("predict", "run=run", "data=in"), "parts", ""),
    "describe out": (("describe", *DATASET), "out", ".parquet"),
    "describe plot": (("describe", *DATASET), "plot", ".png"),
    "describe autocorrelation": (("describe", *DATASET), "autocorrelation", ".svg"),
    "export": (("export", "run=run"), "out", ".onnx"),
    "evaluate": (("evaluate", "run=run"), "out", ""),
    "explain": (("explain", "run=run", "data=in"), "out", ""),
    "update": (("update", "run=run", "data=in"), "out", ""),
    "ensemble": (("ensemble", "sweep=sweep"), "out", ""),
    "report": (("report", "sweep=sweep"), "out", ""),
    "train": (("train", *TRAIN), "hydra.run.dir", ""),
    "sweep": (("train", *SWEEP), "hydra.sweep.dir", ""),
}
# Of those that write a folder, some of the names in it.
WRITES = {
    "evaluate": ("metrics.json", "forecasts.parquet", "by_series.csv", "reliability.png"),
    "explain": ("lags.csv", "inputs.png", "forecast.csv"),
    "update": ("best.ckpt", "notes.txt"),
    "ensemble": ("best.ckpt", "notes.txt"),
    "report": ("results.csv", "report.html", "comparison.csv"),
    "sweep": ("results.csv", "report.html", "sweep.json"),
    "train": (
        *("history.csv", "best.ckpt", "last.ckpt", "current.ckpt.rows", "metrics.json"),
        *("config.yaml", "forecasts.parquet", "forecast.png", "validation.csv", "train.log"),
        *("error.txt", "epoch-3.ckpt", "refit/notes.txt"),
    ),
}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("made"), load_frame()
    (folder / "in").mkdir()
    frame[:-6].to_csv(folder / "in/load.csv", index=False)
    frame[["time"]].assign(plan=np.arange(900) % 5).to_csv(folder / "weather.csv", index=False)
    run("train", *TRAIN, "hydra.run.dir=run", cwd=folder)
    run("train", *SWEEP, "hydra.sweep.dir=sweep", cwd=folder)
    return folder


@pytest.fixture
def desk(made, tmp_path, monkeypatch):
    folder = shutil.copytree(made, tmp_path / "desk")
    monkeypatch.chdir(folder)
    monkeypatch.setenv("HOME", str(folder))
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("output", OUTPUTS)
def test_an_output_aimed_at_an_input_or_a_part_of_a_run_changes_no_file(desk, tmp_path, output):
    words, key, suffix = OUTPUTS[output]
    before, jobs = contents(desk), sorted(desk.glob("sweep/*/best.ckpt"))
    targets = [*desk.glob("run/*"), jobs[0], desk / "sweep/results.csv", desk / "sweep/sweep.json"]
    targets += [desk / name for name in INPUTS]
    assert len(targets) > 12
    for at, target in enumerate(targets):
        (link := tmp_path / f"link{at}{suffix}").symlink_to(target)
        for path in (f"~/in/../{target.relative_to(desk)}", link):
            assert refusal(*words, f"{key}={path}") not in ("0", "None")
    assert contents(desk) == before


@pytest.mark.parametrize("output", WRITES)
def test_a_folder_with_the_users_file_under_one_of_our_names_is_refused(desk, output):
    words, key, _ = OUTPUTS[output]
    for at, name in enumerate(WRITES[output]):
        own = desk / f"own{at}" / name
        own.parent.mkdir(parents=True)
        own.write_text('{"accuracy": 1}')
        before = contents(desk)
        assert f"own{at}" in refusal(*words, f"{key}=own{at}")
        assert contents(desk).items() >= before.items()
        assert [x.name for x in contents(desk / f"own{at}") if x.name[0] != "."] == [own.name]


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_by_any_of_its_names(desk, link):
    link(desk / "weather.csv", "other.csv")
    assert "is an input" in refusal("predict", "run=run", "data=in", "out=other.csv")
    link(desk / "run/current.ckpt", "other.onnx")
    assert "is an input" in refusal("export", "run=run", "out=other.onnx")


def test_our_own_results_are_not_replaced_while_they_are_read(desk):
    assert "is an input" in refusal("report", "sweep=sweep", "against=sweep/results.csv")
    again = "dataset=file", "dataset.path=run/history.csv", "hydra.run.dir=run"
    shutil.copy("in/load.csv", "run/history.csv")
    assert "is an input" in refusal("train", *again)


def test_a_part_that_a_run_lacks_is_not_made_either(desk):
    model = load("run")
    for write, name in ((model.save, "refit.ckpt"), (model.export, "last.ckpt")):
        with pytest.raises(UserError, match="part of the run"):
            write(f"run/{name}")
    with pytest.raises(UserError, match="is an input"):
        model.save("in/load.csv")
    model.save("run/mine.ckpt")
    with pytest.raises(UserError, match="like a checkpoint"):
        model.export("run/mine.ckpt")
    assert "part of the run" in refusal("update", "run=run", "data=in", "out=run/refit")
    assert "part of the run" in refusal("train", *TRAIN, "hydra.run.dir=run/refit.ckpt")
    assert not list(desk.glob("run/refit*"))


def test_two_pictures_do_not_share_a_file(desk):
    words = "plot=a.png", "autocorrelation=./a.png"
    assert "both be written" in refusal("describe", *DATASET, *words)


def test_a_run_lives_beside_the_users_other_files(desk):
    (desk / "in/.notes.partial").write_text("mine")
    before = contents(desk / "in")
    keys = {"model": "seasonal_naive", "horizon": 6, "folder": "in"}
    assert fit("in/load.csv", **keys).metrics == fit("in/load.csv", **keys).metrics
    assert contents(desk / "in").items() > before.items()


def test_a_new_run_takes_no_folder_that_holds_the_users_partial_file(desk):
    (desk / "new").mkdir()
    (desk / "new/.new.0123abcd.partial").write_text("left by a killed update")
    check_new_folder(desk / "new")
    (desk / "new/download.partial").write_text("mine")
    assert "exists already" in refusal("update", "run=run", "data=in", "out=new")


def test_a_dev_run_deletes_only_its_own_files(desk):
    (desk / "dev/fast_dev_run").mkdir(parents=True)
    (desk / "dev/fast_dev_run/notes.txt").write_text("mine")
    for _ in range(2):
        fit(load_frame(), horizon=6, folder="dev", settings={"trainer.fast_dev_run": True})
        (desk / "dev/fast_dev_run/config.yaml").unlink()  # as format 3 left it
    assert (desk / "dev/fast_dev_run/notes.txt").read_text() == "mine"


def test_results_replace_only_their_own_forerunners(desk):
    words = "evaluate", "run=run", "out=scores"
    run(*words, cwd=desk)
    assert "not a run's folder" in refusal("train", *TRAIN, "hydra.run.dir=scores")
    run("explain", "run=run", "out=scores", cwd=desk)
    (desk / "scores/by_step.csv").chmod(0o600)
    points, before = metrics("scores")["test/points"], contents(desk)
    assert "Nothing to score" in refusal(*words, "start=2030-01-01")
    assert contents(desk) == before
    run(*words, "stride=6", cwd=desk)
    assert metrics("scores")["test/points"] < points / 5
    assert (desk / "scores/by_step.csv").stat().st_mode & 0o777 == 0o600
    (desk / "scores/metrics.json").write_text("{}")
    load_frame().to_parquet("scores/forecasts.parquet")
    assert "holds metrics.json, forecasts.parquet, which" in refusal(*words)
    run("predict", "run=run", "data=in", "out=scores/forecast.csv", cwd=desk)
    assert "holds forecast.csv, which" in refusal("explain", "run=run", "out=scores")
    run("report", "sweep=sweep", "against=sweep", cwd=desk)
    (desk / "sweep/comparison.csv").write_text("my notes")
    assert "holds comparison.csv, which" in refusal("report", "sweep=sweep", "against=sweep")


def test_an_ensemble_stays_until_the_new_one_is_whole(desk, monkeypatch):
    run("ensemble", "sweep=sweep", cwd=desk)
    (desk / "sweep/ensemble/notes.txt").write_text("mine")
    before = contents(desk)

    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(building, "deploy", full_disk)
        assert "No space" in refusal("ensemble", "sweep=sweep")
    assert contents(desk) == before
    run("ensemble", "sweep=sweep", cwd=desk)
    assert contents(desk).keys() == before.keys()


def test_an_ensemble_replaces_no_trained_run(desk):
    shutil.copytree("run", "sweep/ensemble")
    assert "holds another run" in refusal("ensemble", "sweep=sweep")


def test_a_tilde_is_the_home_folder_in_every_path(desk):
    (here := desk / "elsewhere").mkdir()
    dataset = [x.replace("=in", "=~/in").replace("[weather", "[~/weather") for x in DATASET]
    naive = "model=seasonal_naive", "logger=csv", "logger.csv.save_dir=~/logs"
    load_frame(950).assign(plan=1).to_csv(desk / "newer.csv", index=False)
    (desk / "my_conf").mkdir()
    for words in (
        ("train", *dataset, *naive, "hydra.run.dir=~/r", "--config-dir", "~/my_conf"),
        ("train", *dataset, "-m", naive[0], "seed=0,1", "logger=none", "hydra.sweep.dir=~/s"),
        ("predict", "run=~/r", "data=~/in", "out=~/f.csv", "plot=~/f.png"),
        ("evaluate", "run=~/r", "out=~/e"),
        ("explain", "run=~/r", "out=~/x", "logger=none"),
        ("update", "run=~/r", "data=~/newer.csv", "out=~/u"),
        ("report", "sweep=~/s", "against=~/s", "out=~/o"),
    ):
        run(*words, cwd=here)
    load("~/r").save("~/m.ckpt")
    assert not list(here.iterdir()) and not Path("~").exists()
    written = "logs/csv", "f.png", "e/by_step.csv", "x/lags.csv", "u/best.ckpt", "o/report.html"
    assert all((desk / name).exists() for name in (*written, "m.ckpt"))
    assert len(pd.read_csv("f.csv")) == 6
