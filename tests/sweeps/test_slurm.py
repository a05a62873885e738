"""On a real SLURM: scripts/with-slurm scripts/test --all tests/sweeps/test_slurm.py

They share one file, so that they run one after another and do not preempt each other's jobs.
"""

import json
import os
import random
import shutil
import signal
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest
from commands import TINY, history, metrics, results, run, started, wait_until
from made import TINY_PRETRAINING, load_frame, write_corpus

from tcn_lightning import fit
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.sweeps.states import states_of

SMALL = (*TINY, "model=mlp", "model.units=8", "dataset.start=2013-08-01", "dataset.end=2013-08-15")
SMALL += ("model.decoder=linear",)
SMALL += ("save_forecasts=false", "catch_up=0", "patience=null", "trainer=cpu")
SMALL += ("hydra.sweep.dir=sweep",)
# No -m: a launcher must never be ignored.
SLURM = (*SMALL, "hydra/launcher=slurm")
SLURM += ("hydra.launcher.cpus_per_task=1", "hydra.launcher.poll_seconds=0.5")
MISHAPS = '''
import json, os, signal, time
from pathlib import Path

from lightning import Callback


class Hold(Callback):
    """Waits at the step that the file hold-SEED names, for as long as it names it."""

    def __init__(self, seed):
        self.hold, self.held = Path(f"hold-{seed}"), Path(f"held-{seed}")

    def step(self):
        try:
            return self.hold.read_text()
        except FileNotFoundError:
            return None

    def on_train_batch_start(self, trainer, *args):
        if trainer.is_global_zero and self.step() == str(trainer.global_step):
            scratch = Path(f".{self.held}")
            scratch.write_text(json.dumps([os.getpid(), os.environ["SLURMD_NODENAME"]]))
            scratch.replace(self.held)
            while self.step() == str(trainer.global_step):
                time.sleep(0.05)

    def teardown(self, trainer, *args, **kwargs):
        if trainer.num_nodes > 1:
            Path(f"rank{trainer.global_rank}").write_text(os.environ["SLURMD_NODENAME"])
            time.sleep(6 * trainer.is_global_zero)  # as if it scored for longer than WaitTime


class Fault(Callback):
    poisoned = False

    def __init__(self, kind):
        if kind == "memory":  # what the kernel does to the largest process of a full cgroup
            os.kill(os.getpid(), signal.SIGKILL)
        Fault.poisoned |= kind == "cuda"

    def on_train_start(self, *args):
        if Fault.poisoned:
            raise RuntimeError("CUDA error: device-side assert triggered")
'''
HOLD = ("+callbacks.hold._target_=mishaps.Hold", "+callbacks.hold.seed=${seed}")
FAULT = "+callbacks.fault._target_=mishaps.Fault"


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


@pytest.fixture
def home(tmp_path):
    """A working folder beside an empty queue."""
    if not os.environ.get("TCN_TEST_SLURM"):
        pytest.skip("needs the SLURM of scripts/with-slurm")
    (tmp_path / "mishaps.py").write_text(MISHAPS)
    yield tmp_path
    if jobs := queue():
        subprocess.run(["scancel", *jobs], check=False)
    wait_until(lambda: not queue())


def queue():
    listed = slurm("squeue", "--noheader", "--array", "-o", "%i %t")
    return dict(line.split() for line in listed.splitlines())


def held(home):
    """The process and node of each run that waits in `Hold`, by seed."""
    found = {int(p.name[5:]): json.loads(p.read_text()) for p in home.glob("held-*")}
    return {
        seed: x for seed, x in found.items() if (home / f"hold-{seed}").exists() and alive(x[0])
    }


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def job_of(folder):
    return (folder / ".slurm-job").read_text().strip()


def preempt(node):
    slurm("sbatch", "-p", "urgent", "-w", node, "--exclusive", "-o", os.devnull, "--wrap", "true")


def reported(home):
    run("report", "sweep=sweep", cwd=home)
    return results(home / "sweep")


def test_without_slurm_nothing_trains_on_the_login_node(tmp_path):
    refused = run("train", *SLURM, cwd=tmp_path, code=1, env={"PATH": str(tmp_path)})
    assert "SLURM does not answer" in refused.stderr
    assert not list(tmp_path.rglob("*.ckpt"))


def test_a_limit_on_submitted_jobs_is_named_with_the_way_round_it(tmp_path, monkeypatch):
    refusal = "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1"
    for name in ("sbatch", "squeue", "sinfo", "scontrol", "srun"):
        (tmp_path / name).write_text(f"#!/bin/sh\n{refusal * (name == 'sbatch')}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    refused = run("train", *SLURM, "seed=0,1", cwd=tmp_path, code=1).stderr
    assert "MaxSubmitJobs" in refused and "hydra.launcher.runs_per_job" in refused


@pytest.mark.slow
def test_folds_are_jobs_and_a_second_launch_submits_the_final_model(home):
    words = *SLURM, "model.units=4,8", "folds=2", "hydra.launcher.wait=false"
    printed = run("train", *words, "hydra.launcher.runs_per_job=4", cwd=home).stdout
    assert "the same command trains the final model" in printed
    wait_until(lambda: not queue(), pause=0.5)
    table = reported(home)
    assert table["cv/wape"].notna().all() and table["test/wape"].isna().all()
    run("train", *words, cwd=home)
    wait_until(lambda: not queue(), pause=0.5)
    best = reported(home).sort_values("cv/wape").iloc[0]
    assert job_of(home / "sweep/final") and (home / "sweep/final").resolve().name == best["run"]
    assert metrics(home / "sweep/final")["test/wape"] == pytest.approx(best["test/wape"])


def test_a_job_in_a_hidden_partition_is_not_lost(home, monkeypatch):
    nobody = ("setpriv", "--reuid=65534")  # root sees hidden partitions anyway
    asked = "sbatch", "--parsable", "--hold", "-p", "hidden", "-D", "/", "--wrap", "true"
    job = slurm(*nobody, *asked).strip()
    assert slurm(*nobody, "squeue", "--noheader") == ""
    (home / ".slurm-job").write_text(job)
    (home / "squeue").write_text(f'#!/bin/sh\n{" ".join(nobody)} {shutil.which("squeue")} "$@"\n')
    (home / "squeue").chmod(0o755)
    with monkeypatch.context() as patch:
        patch.setenv("PATH", f"{home}:{os.environ['PATH']}")
        patch.setenv("SQUEUE_STATES", "RUNNING")
        patch.setenv("SQUEUE_PARTITION", "main")
        assert states_of([RunFolder(home)])[0].status == "pending"
        slurm("scancel", job)
        assert "cancelled or lost" in states_of([RunFolder(home)])[0].error


@pytest.mark.slow
def test_jobs_that_die_on_their_nodes_fail_in_more_arrays_than_one(home):
    """The first array's jobs are killed. The last job meets a node with a broken environment."""
    (home / "broken").mkdir()
    (home / "broken/hydra.py").write_text("raise ImportError('not on this node')")
    (home / "setup.sh").write_text(
        'if [ -n "$SLURM_ARRAY_JOB_ID" ]; then kill -KILL $$; fi; '
        "export PYTHONPATH=broken:$PYTHONPATH"
    )
    assert "MaxArraySize            = 3" in slurm("scontrol", "show", "config")
    words = "seed=range(4)", "hydra.launcher.setup=['source setup.sh']"
    printed = run("train", *SLURM, *words, cwd=home, code=1)
    assert printed.stdout.count("Submitted") == 2 and "4 of 4 jobs failed" in printed.stderr
    *killed, broken = results(home / "sweep")["error"]
    assert all("cancelled or lost" in error for error in killed)
    assert "ImportError: not on this node" in broken


@pytest.mark.slow
def test_a_job_over_its_memory_is_reported_though_no_launch_waits(home):
    run("train", *SLURM, "hydra.launcher.mem=20M", "hydra.launcher.wait=false", cwd=home)
    wait_until(lambda: not queue(), pause=0.2)
    ((status, error),) = reported(home)[["status", "error"]].to_numpy()
    assert status == "failed" and "Raise hydra.launcher.mem" in error


@pytest.mark.parametrize(
    ("packing", "kinds", "workers"),
    [("runs_per_job=3", "cuda,none,memory", 1), ("runs_per_gpu=2", "none,memory", 2)],
)
@pytest.mark.slow
def test_a_fault_spares_the_other_runs_of_a_job_that_came_from_an_allocation(
    home, monkeypatch, packing, kinds, workers
):
    for name, value in {"MEM_PER_NODE": "999999", "NTASKS": "9", "CPU_BIND": "none such"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    words = FAULT, f"+callbacks.fault.kind={kinds}", f"hydra.launcher.{packing}"
    assert "runs in 1 jobs" in run("train", *SLURM, *words, cwd=home, code=1).stdout
    rows = results(home / "sweep").set_index("callbacks.fault.kind")
    assert list(rows["status"]) == ["finished" if x == "none" else "failed" for x in rows.index]
    assert "worker died with exit code -9" in rows["error"]["memory"]
    if "cuda" in kinds:
        assert "Traceback" in (home / "sweep" / rows["run"]["cuda"] / "error.txt").read_text()
    (log,) = home.glob("sweep/.slurm/*/*_log.out")
    assert f"on {workers} workers" in log.read_text()


@pytest.mark.slow
def test_ddp_on_two_nodes_outlives_its_time_limit_and_a_preemption(home):
    """The hidden partition cancels the jobs that it preempts, unless they requeue themselves."""
    model = *HOLD, "trainer.max_epochs=4", "trainer.precision=32-true"
    words = *(word for word in SLURM if word != "trainer=cpu"), *model, "trainer=multi_node"
    words += "trainer.accelerator=cpu", "trainer.devices=1"
    words += "hydra.launcher.time=04:00:00", "hydra.launcher.partition=hidden"
    (home / "hold-0").write_text("4")
    assert "2 node(s)" in run("train", *words, "hydra.launcher.wait=false", cwd=home).stdout
    (folder,) = home.glob("sweep/mlp-*")
    for step in ("7", ""):
        pid, node = wait_until(lambda: held(home).get(0))
        if step:
            slurm("scancel", "--signal=USR2", job_of(folder))
        else:
            preempt(node)
        wait_until(lambda pid=pid: not alive(pid))
        (home / "hold-0").write_text(step)
    assert "Submitted" not in run("train", *words, cwd=home).stdout
    log = (folder / "train.log").read_text()
    assert "2 x cpu" in log and all(log.count(f"Resuming after epoch {n}\n") == 1 for n in (1, 2))
    assert list(history(folder)["epoch"]) == [1, 2, 3, 4]
    assert {(home / f"rank{rank}").read_text() for rank in (0, 1)} == {"node1", "node2"}
    local = *SMALL[:-1], *model, "trainer.devices=2", "hydra.run.dir=local"
    run("train", *local, cwd=home)
    assert metrics(folder)["test/wape"] == pytest.approx(metrics(home / "local")["test/wape"], 1e-5)


class Chaos:
    """A sweep, and what must be true of it after what was done to it."""

    def __init__(self, home, words, launches):
        self.home, self.words, self.launches = home, words, launches
        self.launch()
        plan = json.loads((home / "sweep/sweep.json").read_text())["jobs"]
        self.folders = [home / "sweep" / job["name"] for job in plan]  # by seed

    def launch(self):
        self.launcher = self.launches.enter_context(started("train", *self.words, cwd=self.home))
        assert any(line.startswith("Waiting") for line in self.launcher.stdout)
        self.failed = set()

    def unfinished(self):
        return {
            n for n, folder in enumerate(self.folders) if not (folder / "metrics.json").exists()
        }

    def at_rest(self):
        """The queue and the held runs, if every job that SLURM has started waits in `Hold`."""
        jobs, runs = queue(), held(self.home)
        active = {job for job, state in jobs.items() if state != "PD"}
        if active == {job_of(self.folders[seed]) for seed in runs} and (runs or not jobs):
            return jobs, runs
        return None

    def check_report(self):
        """Returns the held runs. There are none once the queue is empty."""
        while True:
            before, unfinished = wait_until(self.at_rest, pause=0.2), self.unfinished()
            said = list(reported(self.home)["status"])
            if self.at_rest() == before:
                break
        truth = dict.fromkeys(range(len(self.folders)), "finished")
        truth |= dict.fromkeys(unfinished, "pending") | dict.fromkeys(self.failed, "failed")
        assert said == list((truth | dict.fromkeys(before[1], "running")).values())
        return before[1]

    def strike(self, mishap, seed, pid, node):
        job = job_of(self.folders[seed])
        pack = {n for n in self.unfinished() if job_of(self.folders[n]) == job}
        if mishap in ("preempt", "time limit"):
            self.failed -= pack  # a requeued job tries them again
        if mishap == "launcher":
            self.launcher.kill()
            self.launch()
        elif mishap == "cancel":
            self.failed |= pack
            slurm("scancel", job)
        elif mishap == "kill":
            self.failed.add(seed)
            os.kill(pid, signal.SIGKILL)
        elif mishap == "preempt":
            preempt(node)
        else:
            slurm("scancel", "--signal=USR2", job)
        wait_until(lambda: mishap == "launcher" or not alive(pid))
        (self.home / f"hold-{seed}").unlink()


@pytest.mark.slow
def test_a_sweep_in_chaos_tells_the_truth_and_ends_as_a_calm_one(home):
    chance = random.Random(int(os.environ.get("TCN_CHAOS_SEED", 0)))
    mishaps = chance.sample(["cancel", "preempt", "kill", "time limit", "launcher"], 5)
    for seed in chance.sample(range(30), len(mishaps)):
        (home / f"hold-{seed}").write_text(str(chance.randrange(2, 6)))  # in either epoch
    jobs = *HOLD, "seed=range(30)"
    whole_nodes = "+hydra.launcher.additional_parameters.exclusive=true"  # one victim at a time
    with ExitStack() as launches:
        chaos = Chaos(
            home, (*SLURM, *jobs, "hydra.launcher.runs_per_job=10", whole_nodes), launches
        )
        while True:
            if runs := chaos.check_report():
                seed = chance.choice(sorted(runs))
                chaos.strike(mishaps.pop(), seed, *runs[seed])
                continue
            printed = chaos.launcher.communicate(timeout=180)[0]
            assert chaos.launcher.returncode == bool(chaos.failed), printed
            if not chaos.failed:
                break
            chaos.launch()
    assert not mishaps
    run("train", "-m", *SMALL, *jobs, "hydra.sweep.dir=calm", cwd=home)
    ours, calm = (
        results(home / name).filter(regex="^(?!fit_|predict_)") for name in ("sweep", "calm")
    )
    pd.testing.assert_frame_equal(ours, calm, check_exact=True)
    assert list(ours["seed"]) == list(range(30)) and ours["test/wape"].nunique() == 30
    logs = [(folder / "train.log").read_text() for folder in chaos.folders]
    assert {log.count(x) for log in logs for x in ("epoch   1/2", "epoch   2/2", "Saved in")} == {1}
    assert any("Resuming after epoch 1" in log for log in logs)


@pytest.mark.slow
def test_a_fleets_shards_run_as_jobs_and_equal_one_pass(home):
    rows = pd.concat(load_frame(200, seed=at).assign(meter=f"m{at}") for at in range(4))
    rows.to_parquet(home / "meters.parquet")
    model = fit(rows, target="load", series="meter", horizon=3, model="seasonal_naive")
    model.save(home / "model.ckpt")
    words = "run=model.ckpt", "data=meters.parquet", "out=all.parquet", "hydra/launcher=slurm"
    words += "hydra.launcher.cpus_per_task=1", "hydra.launcher.poll_seconds=1"
    assert "Submitted 2" in run("predict", *words, "hydra.launcher.wait=false", cwd=home).stderr
    printed = run("predict", *words, cwd=home).stderr
    assert "Submitted" not in printed and "2 of 2 parts are done" in printed
    written = pd.read_parquet(home / "all.parquet")  # whose times are in milliseconds
    pd.testing.assert_frame_equal(written, model.predict(rows), check_dtype=False)


@pytest.mark.slow
def test_a_budget_ends_in_an_ensemble_of_its_jobs(home):
    words = [word for word in SLURM if word not in ("model=mlp", "model.units=8")]
    run("train", *words, "sweep=auto", "sweep.budget=1s", cwd=home)
    table = results(home / "sweep")
    assert list(table["model"]) == ["tcn", "tcn", "ensemble"]
    assert len({job_of(home / "sweep" / name) for name in table["run"][:2]}) == 2


@pytest.mark.slow
def test_a_pretraining_runs_as_a_job(home):
    write_corpus(home / "corpus")
    own = [word for word in SLURM if word.startswith(("hydra", "trainer=cpu"))]
    assert "Submitted" in run("pretrain", *TINY_PRETRAINING, *own, cwd=home).stdout
    (job,) = results(home / "sweep").itertuples()
    assert job.status == "finished" and len(history(home / "sweep" / job.run)) == 3
