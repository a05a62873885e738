"""Kills at the worst moment, strangers' folders, and secrets."""

import signal
import subprocess
import sys

import pytest
import yaml
from commands import TINY, metrics, run

KILLED_WHILE_WRITING = """
import os, pathlib, runpy, signal
rename, seen = pathlib.Path.replace, []
def dying(scratch, path):
    seen.append(path.name)
    if seen.count({name!r}) == {count}:
        os.truncate(scratch, scratch.stat().st_size // 2)
        os.kill(os.getpid(), signal.SIGKILL)
    return rename(scratch, path)
pathlib.Path.replace = dying
runpy.run_module("tcn_lightning.train", run_name="__main__", alter_sys=True)
"""
SECRET = "made0up1key2" * 3 + "abcd"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    home = tmp_path_factory.mktemp("whole")
    words = *TINY, "logger=wandb", "hydra.run.dir=run"
    done = run("train", *words, cwd=home, env={"WANDB_API_KEY": SECRET})
    (home / "run/printed.txt").write_text(done.stdout + done.stderr)
    return home / "run"


@pytest.mark.parametrize(("name", "count"), [("last.ckpt", 2), ("metrics.json", 1)])
@pytest.mark.slow
def test_a_kill_during_a_write_loses_no_epoch_and_looks_unfinished(whole, tmp_path, name, count):
    script = KILLED_WHILE_WRITING.format(name=name, count=count)
    words = *TINY, "hydra.run.dir=run"
    killed = subprocess.run([sys.executable, "-c", script, *words], cwd=tmp_path, timeout=400)
    assert killed.returncode == -signal.SIGKILL
    assert not (tmp_path / "run/metrics.json").exists()
    assert "epoch   1/2" not in run("train", *words, cwd=tmp_path).stdout
    assert metrics(tmp_path / "run")["test/mae"] == metrics(whole)["test/mae"]
    assert not list(tmp_path.glob("run/.*partial"))


def test_no_secret_reaches_a_file_or_the_terminal(whole):
    files = [path for path in whole.rglob("*") if path.is_file()]
    assert any(path.suffix == ".wandb" for path in files)
    assert [path for path in files if SECRET.encode() in path.read_bytes()] == []


def test_nothing_in_a_strangers_config_is_run_or_resolved(whole, tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run/best.ckpt").write_bytes((whole / "best.ckpt").read_bytes())
    config = yaml.safe_load((whole / "config.yaml").read_text())
    config["model"] = {"_target_": "os.mkdir", "path": "ran"}
    config["logger"]["project"] = "${oc.env:MADE_UP}"
    (tmp_path / "run/config.yaml").write_text(yaml.safe_dump(config))
    run("explain", "run=run", cwd=tmp_path, env={"MADE_UP": SECRET})
    (tmp_path / "run/config.yaml").write_text("!!python/object/apply:os.mkdir [ran]")
    assert "not the config of a run" in run("explain", "run=run", cwd=tmp_path, code=1).stderr
    assert not (tmp_path / "ran").exists()
    assert not any(SECRET.encode() in p.read_bytes() for p in tmp_path.rglob("*") if p.is_file())
