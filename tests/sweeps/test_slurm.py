"""On a real single-node SLURM: scripts/with-slurm scripts/test --all tests/sweeps/test_slurm.py"""

import os
import subprocess

import pytest
from commands import TINY, history, metrics, results, run, wait_until

needs_slurm = pytest.mark.skipif(
    not os.environ.get("TCN_TEST_SLURM"), reason="needs the SLURM of scripts/with-slurm"
)
# No -m: a launcher must never be ignored.
SLURM = (*TINY, "hydra/launcher=slurm", "hydra.sweep.dir=sweep", "save_forecasts=false")
SLURM += ("hydra.launcher.cpus_per_task=1", "hydra.launcher.poll_seconds=0.5", "trainer=cpu")


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


def test_without_slurm_nothing_trains_on_the_login_node(tmp_path):
    refused = run("train", *SLURM, cwd=tmp_path, code=1, env={"PATH": str(tmp_path)})
    assert "SLURM does not answer" in refused.stderr
    assert not list(tmp_path.rglob("*.ckpt"))


@needs_slurm
@pytest.mark.slow
def test_more_jobs_than_an_array_holds_with_one_failing(tmp_path):
    assert "MaxArraySize            = 3" in slurm("scontrol", "show", "config")
    words = (*SLURM, "model.learning_rate=1e30,1e-4,1e-3,2e-3,3e-3", "hydra.launcher.max_running=2")
    printed = run("train", *words, cwd=tmp_path, code=1)
    assert printed.stdout.count("Submitted") == 2
    table = results(tmp_path / "sweep")
    assert list(table["status"]) == ["failed"] + ["finished"] * 4
    assert "diverged" in table["error"][0]
    assert "Traceback" in (tmp_path / "sweep" / table["run"][0] / "error.txt").read_text()


@needs_slurm
@pytest.mark.parametrize("tasks", [1, 2])
@pytest.mark.slow
def test_a_signalled_job_is_requeued_and_resumes_from_its_epoch(tmp_path, tasks):
    words = (
        *SLURM,
        "trainer.max_epochs=60",
        "catch_up=0",
        "patience=null",
        f"trainer.devices={tasks}",
    )
    run("train", *words, "hydra.launcher.wait=false", cwd=tmp_path)
    (folder,) = tmp_path.glob("sweep/tcn-*")
    job = (folder / ".slurm-job").read_text().strip()
    assert (
        "in the queue already"
        in run("train", *words, "hydra.launcher.wait=false", cwd=tmp_path).stdout
    )
    wait_until(lambda: len(history(folder)) >= 3)
    slurm("scancel", "--signal=USR2", job)
    wait_until(
        lambda: slurm("squeue", "--noheader", "--format=%t", f"--jobs={job}").strip() == "PD"
    )
    stopped = len(history(folder))
    slurm("scontrol", "update", f"job={job}", "StartTime=now")
    assert "Submitted" not in run("train", *words, cwd=tmp_path).stdout
    log = (folder / "train.log").read_text()
    assert any(f"Resuming after epoch {epoch}\n" in log for epoch in (stopped - 1, stopped))
    assert log.count("epoch   1/60") == 1
    assert list(history(folder)["epoch"]) == list(range(1, 61))


@needs_slurm
@pytest.mark.parametrize("packing", ["runs_per_gpu=2", "runs_per_job=2"])
@pytest.mark.slow
def test_one_job_holds_several_runs_also_if_submitted_from_an_allocation(
    tmp_path, packing, monkeypatch
):
    for name, value in {"MEM_PER_NODE": "999999", "NTASKS": "9", "CPU_BIND": "none such"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    printed = run("train", *SLURM, "seed=0,1", f"hydra.launcher.{packing}", cwd=tmp_path)
    assert "2 runs in 1 jobs" in printed.stdout
    assert list(results(tmp_path / "sweep")["status"]) == ["finished"] * 2
    (log,) = tmp_path.glob("sweep/.slurm/*/*_log.out")
    assert ("on 2 workers" in log.read_text()) == (packing == "runs_per_gpu=2")


def test_a_limit_on_submitted_jobs_is_named_with_the_way_round_it(tmp_path, monkeypatch):
    refusal = "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1"
    for name in ("sbatch", "squeue", "sinfo", "scontrol", "srun"):
        (tmp_path / name).write_text(f"#!/bin/sh\n{refusal * (name == 'sbatch')}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    refused = run("train", *SLURM, "seed=0,1", cwd=tmp_path, code=1).stderr
    assert "MaxSubmitJobs" in refused and "hydra.launcher.runs_per_job" in refused


@needs_slurm
@pytest.mark.slow
def test_a_two_task_ddp_job(tmp_path):
    printed = run("train", *SLURM, "trainer.devices=2", cwd=tmp_path)
    assert "2 task(s) a node" in printed.stdout
    (folder,) = tmp_path.glob("sweep/tcn-*")
    assert "2 x cpu" in (folder / "train.log").read_text()
    assert len(list(tmp_path.glob("sweep/.slurm/*/*_result.pkl"))) == 2
    local = (*TINY, "trainer=cpu", "trainer.devices=2", "hydra.run.dir=local")
    run("train", *local, cwd=tmp_path)
    assert metrics(folder)["test/wape"] == pytest.approx(
        metrics(tmp_path / "local")["test/wape"], rel=1e-5
    )


@needs_slurm
def test_a_cancelled_job_is_noticed_without_accounting(tmp_path):
    words = (
        *SLURM,
        "hydra.launcher.setup=['scancel --signal=KILL --full $SLURM_JOB_ID; sleep 60']",
    )
    assert "cancelled or lost" in run("train", *words, cwd=tmp_path, code=1).stdout
