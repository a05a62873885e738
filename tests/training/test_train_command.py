"""`train`, as a user runs it."""

import os
import pty
import shutil
import signal
import subprocess
import sys
from importlib.metadata import version

import pandas as pd
import pytest
import torch
import yaml
from commands import TINY, command, history, metrics, run, started, wait_until
from made import UNTIMED

from tcn_lightning.config.defaults import options

EIGHT_EPOCHS = "trainer.max_epochs=8 patience=null model.schedule=constant"
# Dropout, averaged weights and a schedule: all that a resumed run must get right.
LONGER = (
    *TINY,
    *("trainer.max_epochs=12", "min_gain=null", "dataset.steps_per_epoch=8", "model.dropout=0.2"),
)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    home = tmp_path_factory.mktemp("unbroken")
    printed = run("train", *LONGER, cwd=home)
    (folder,) = (home / "outputs").iterdir()
    return folder, printed


def test_a_run_folder_holds_what_the_docs_say(unbroken):
    folder, _ = unbroken
    assert {path.name for path in folder.glob("[!.]*")} == {
        *("config.yaml", "best.ckpt", "last.ckpt", "metrics.json", "history.csv"),
        *("forecasts.parquet", "forecast.png", "train.log", "validation.csv"),
    }
    config = yaml.safe_load((folder / "config.yaml").read_text())
    assert config["dataset"]["window"] == 12
    assert config["record"]["format"] == 4
    assert config["record"]["versions"]["torch"] == version("torch")

    scores, forecasts = metrics(folder), pd.read_parquet(folder / "forecasts.parquet")
    assert ",".join(forecasts) == "series,target,origin,time,actual,forecast,q10,q50,q90,pit,mean"
    assert str(forecasts["time"].iloc[0]).endswith("-07:00")
    assert forecasts["actual"].isna().any() and forecasts["q10"].min() >= 0
    known = forecasts.dropna()
    error = known["actual"] - known["forecast"]
    assert scores["test/points"] == len(known)
    assert scores["test/wape"] == pytest.approx(error.abs().sum() / known["actual"].abs().sum())
    assert scores["test/r2"] == pytest.approx(1 - (error**2).mean() / known["actual"].var(ddof=0))
    covered = known["actual"].between(known["q10"], known["q90"]).mean()
    assert scores["test/coverage80"] == pytest.approx(covered)
    losses = history(folder)["val/loss"]
    assert scores["best_epoch"] == losses.index[losses < 1.05 * losses.min()][-1] + 1


def test_a_log_gets_plain_lines_and_a_table(unbroken):
    _, printed = unbroken
    assert printed.stderr == ""
    assert "\x1b" not in printed.stdout and "step/s" not in printed.stdout
    for expected in ("many origins per pass", "epoch   1/12", "WAPE", "seasonal_naive"):
        assert expected in printed.stdout


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        command("train", *TINY),
        cwd=tmp_path,
        stdout=theirs,
        env=os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"},
    )
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal, pytest.raises(OSError):  # noqa: PTH123
        while chunk := terminal.read(4096):
            shown += chunk
    assert process.wait() == 0
    assert b"step/s" in shown


@pytest.mark.slow
def test_a_killed_run_resumes_and_ends_where_an_unbroken_one_does(unbroken, tmp_path):
    reference, _ = unbroken
    folder = tmp_path / "run"
    for epochs, how, code in ((2, signal.SIGKILL, -9), (5, signal.SIGTERM, 130)):
        with started("train", *LONGER, "hydra.run.dir=run", cwd=tmp_path) as process:
            wait_until(lambda epochs=epochs: len(history(folder)) >= epochs)
            process.send_signal(how)
            assert process.wait() == code
        assert not (folder / "metrics.json").exists()
    folder = shutil.move(folder, tmp_path / "moved")
    assert (
        "Resuming after epoch" in run("train", *LONGER, "hydra.run.dir=moved", cwd=tmp_path).stdout
    )

    assert metrics(folder) | UNTIMED == metrics(reference) | UNTIMED
    pd.testing.assert_frame_equal(
        *(history(f).drop(columns="seconds") for f in (folder, reference))
    )
    weights = [
        torch.load(f / "last.ckpt", weights_only=True)["state_dict"] for f in (folder, reference)
    ]
    torch.testing.assert_close(*weights, rtol=0, atol=0)


def test_another_config_is_refused_and_nothing_is_lost(unbroken):
    folder, _ = unbroken
    before = {path: path.read_bytes() for path in folder.iterdir()}
    refused = run("train", *LONGER, "seed=1", f"hydra.run.dir={folder}", cwd=folder, code=1)
    assert "seed was 0, now 1" in refused.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("model=tcm", "Unknown model 'tcm'. Did you mean 'tcn'?"),
        ("model.kernal_size=3", "Did you mean 'model.kernel_size'?"),
        ("model.window=3", "Did you mean 'dataset.window'?"),
        ("modle=tcn", "Did you mean 'model'?"),
        ("model.head=gausian", "Did you mean 'gaussian'?"),
        ("trainer.precision=bf16-mixd", "Did you mean 'bf16-mixed'?"),
        ("dataset.batch_size=0", "greater than 0"),
        ("model=tcn,tcan", "Add -m"),
        ("dataset=file", "dataset.path="),
        ("score_at=[1]", "needs patience=null"),
        (f"{EIGHT_EPOCHS} score_at=[10]", "goes beyond trainer.max_epochs=8"),
        (f"-m {EIGHT_EPOCHS} score_at=[10]", "goes beyond trainer.max_epochs=8"),
        ("-m model=tcn,lstm model.filters=8", "'model.filters' for model=lstm"),
        ("-m model=tcn,lsmt", "Did you mean 'lstm'?"),
        ("-m hydra/launcher=slrum", "Did you mean 'slurm'?"),
        ("load.csv", "key=value"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_folder(tmp_path, words, message):
    refused = run("train", *words.split(), cwd=tmp_path, code=1)
    assert message in refused.stderr
    assert len(refused.stderr.splitlines()) == 1
    assert list(tmp_path.glob("outputs/*")) == []


def test_the_help_lists_every_public_option_and_no_other(tmp_path):
    text = run("train", "--help", cwd=tmp_path).stdout
    words = text.replace(",", " ").split()
    assert {*options("experiment"), *options("model")} <= set(words)
    assert not [word for word in words if word.startswith("_")]
    assert max(map(len, text.splitlines())) <= 100
    assert text.index("TCAN (2021)") < text.index("deepar_solar") < text.index("TCNN for solar")


@pytest.mark.parametrize(
    "words", ["train --help", "train seed=x", "train dry_run=true", "describe", "predict --help"]
)
def test_quick_commands_do_not_import_torch(tmp_path, words):
    name, *rest = words.split()
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", *command(name, *rest)[1:]],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    ).stderr
    modules = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "tcn_lightning.errors" in modules
    assert not modules & {"torch", "lightning", "wandb"}


@pytest.mark.parametrize(
    "group",
    ["model", "dataset", "trainer", "logger", "experiment", "optimizer", "callbacks", "debug"],
)
def test_every_config_composes(tmp_path, group):
    printed = run(
        "train", "-m", f"{group}={','.join(options(group))}", "dry_run=true", cwd=tmp_path
    )
    count = 1 if group == "logger" else len(options(group))  # a logger changes no result
    assert printed.stdout.endswith(f"{count} results from {count} trainings\n")
