"""Replacing a file."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tcn_lightning import UserError
from tcn_lightning.atomic import new_folder, replacing, write_text

KILLED = """
import os, pathlib, signal
from tcn_lightning.atomic import new_folder, replacing
with replacing(pathlib.Path("old.csv")) as file, new_folder(pathlib.Path("run")) as folder:
    file.write_text("half")
    (folder / "best.ckpt").write_text("half")
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replacement_keeps_the_link_and_the_permissions(tmp_path, mode):
    (tmp_path / "served").mkdir()
    target, link = tmp_path / "served/real.csv", tmp_path / "link.csv"
    target.write_text("old")
    target.chmod(mode)
    os.utime(target, (0, 0))
    link.symlink_to("served/real.csv")
    with replacing(link) as scratch:
        scratch.write_text("new")
        assert target.read_text() == "old" and not scratch.stat().st_mode & 0o077
    assert link.is_symlink() and target.read_text() == "new"
    assert target.stat().st_mode & 0o777 == mode and target.stat().st_mtime > 0


def test_an_empty_folder_keeps_its_link_and_its_permissions(tmp_path):
    (tmp_path / "private").mkdir(0o700)
    (tmp_path / "link").symlink_to("private")
    with new_folder(tmp_path / "link") as scratch:
        (scratch / "best.ckpt").write_text("new")
    assert [path.name for path in (tmp_path / "private").iterdir()] == ["best.ckpt"]
    assert (tmp_path / "link").is_symlink() and (tmp_path / "link").stat().st_mode & 0o777 == 0o700


def test_only_an_ordinary_file_is_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe.csv")
    (tmp_path / "loop.csv").symlink_to("loop.csv")
    for name in ("pipe.csv", "loop.csv"):
        with pytest.raises(UserError, match="no ordinary file"):
            write_text(tmp_path / name, "new")


def test_the_next_writer_removes_what_a_kill_left_and_nothing_else(tmp_path):
    for name in ("old.csv", ".notes.partial"):
        (tmp_path / name).write_text("mine")
    assert (
        subprocess.run([sys.executable, "-c", KILLED], cwd=tmp_path).returncode == -signal.SIGKILL
    )
    assert len(list(tmp_path.glob(".*.partial"))) > 1
    with replacing(tmp_path / "slow.csv") as in_use:
        in_use.write_text("mine")
        write_text(tmp_path / "quick.csv", "mine")
    found = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert found == dict.fromkeys(("old.csv", ".notes.partial", "slow.csv", "quick.csv"), "mine")


def test_the_working_folder_can_be_the_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with new_folder(Path()) as scratch:
        (scratch / "a").write_text("one")
        (scratch / "b").write_text("two")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "one", "b": "two"}
