"""The real W&B client against a mock server: scripts/with-slurm scripts/test --all THIS_FILE"""

import os
import signal
import subprocess
import sys

import pytest
from commands import TINY, history, metrics, results, run, started, wait_until
from wandb_files import offline_runs
from wandb_server import KEY, Server

pytestmark = pytest.mark.skipif(
    not os.environ.get("TCN_TEST_SLURM"),
    reason="needs the network of scripts/with-slurm, which has only a loopback",
)
WORDS = (*TINY, "logger=wandb", "hydra.run.dir=run", "save_forecasts=false")
LONG = (*WORDS, "trainer.max_epochs=20", "patience=null")


def wandb(*words, cwd):
    subprocess.run([sys.executable, "-m", "wandb", *words], cwd=cwd, check=True, timeout=120)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Logged in as a user would, so nothing but W&B's own files tells of the host or the key."""
    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path / "settings"))
    with Server() as server:
        wandb("login", "--host", server.url, KEY, cwd=tmp_path)
        yield server
        server.shutdown()


def test_a_requeued_job_goes_on_in_its_run_and_uploads_its_model(server, tmp_path):
    words = (*LONG, "logger.log_model=true")
    with started("train", *words, cwd=tmp_path) as process:
        wait_until(lambda: len(history(tmp_path / "run")) >= 3)
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 130
    printed = run("train", *words, cwd=tmp_path).stdout
    assert f"W&B: {server.url}" in printed and "could not" not in printed
    (logged,) = server.runs.values()
    epochs = [row["epoch"] for row in logged["history"] if "val/loss" in row]
    assert epochs == sorted(set(epochs)) and {1, 20} <= set(epochs) and len(epochs) >= 19
    assert logged["summary"]["test/wape"] == metrics(tmp_path / "run")["test/wape"]
    assert (logged["displayName"], logged["exit_code"]) == ("tcn pv_sample", 0)
    assert server.artifacts
    assert server.uploads["best.ckpt"] == (tmp_path / "run/best.ckpt").read_bytes()


@pytest.mark.slow
def test_an_outage_costs_no_result_and_the_job_ends(server, tmp_path):
    with started("train", *LONG, cwd=tmp_path) as process:
        wait_until(lambda: len(history(tmp_path / "run")) >= 2)
        server.down = True
        printed = process.communicate(timeout=200)[0]
    assert process.returncode == 0 and "W&B could not finish" in printed
    assert metrics(tmp_path / "run")["epochs"] == 20


@pytest.mark.parametrize("how", ["wandb offline", "logged out"])
@pytest.mark.slow
def test_a_user_who_is_not_online_stays_offline(server, tmp_path, how):
    if how == "logged out":
        (tmp_path / "netrc").unlink()
    else:
        wandb("offline", cwd=tmp_path)
    run("train", *WORDS, cwd=tmp_path)
    assert not server.runs and len(offline_runs(tmp_path / "run")) == 1


@pytest.mark.slow
def test_only_the_first_job_of_a_sweep_waits_for_a_server_out_of_reach(
    server, tmp_path, monkeypatch
):
    server.down = True
    monkeypatch.setenv("WANDB_INIT_TIMEOUT", "1")
    words = (*TINY, "logger=wandb", "model=persistence", "save_forecasts=false", "seed=0,1")
    run("train", "-m", *words, "hydra.sweep.dir=sweep", cwd=tmp_path)
    folders = [tmp_path / "sweep" / name for name in results(tmp_path / "sweep")["run"]]
    tried = ["could not start online" in (one / "train.log").read_text() for one in folders]
    assert tried == [True, False]
    assert all("W&B: offline" in (one / "train.log").read_text() for one in folders)
