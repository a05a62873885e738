"""Running the commands as users do."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest
from forked import run_module

from tcn_lightning import UserError

TIMEOUT = 400
# A few seconds of the bundled sample.
TINY = (
    "dataset.start=2013-10-01",
    "dataset.window=12",
    "dataset.horizon=4",
    "dataset.steps_per_epoch=3",
    "dataset.val_origins=128",
    "trainer.max_epochs=2",
    "logger=none",
)


def command(name, *words):
    return [sys.executable, "-m", f"tcn_lightning.{name}", *map(str, words)]


def run(name, *words, cwd, code=0, env=None):
    if env is None:
        done = run_module(f"tcn_lightning.{name}", list(map(str, words)), cwd, TIMEOUT)
    else:  # libraries read some variables when they are imported
        done = subprocess.run(
            command(name, *words),
            cwd=cwd,
            env=os.environ | env,
            capture_output=True,
            text=True,
            timeout=TIMEOUT,
            stdin=subprocess.DEVNULL,
        )
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr, done.stdout + done.stderr
    return done


def refusal(name, *words):
    """The error of a command, which runs in this very process: a hundred take but seconds."""
    handler = signal.getsignal(signal.SIGTERM)
    arguments = [name, *map(str, words)]
    with patch.object(sys, "argv", arguments), patch.dict(os.environ):
        try:
            with pytest.raises((UserError, SystemExit, FileExistsError)) as stop:
                import_module(f"tcn_lightning.{name}").main()
        finally:
            signal.signal(signal.SIGTERM, handler)
    return str(stop.value)


@contextmanager
def started(name, *words, cwd):
    process = subprocess.Popen(
        command(name, *words), cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        process.stdout.close()


def wait_until(condition, seconds=180, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(pause)
    return found


def metrics(folder):
    return json.loads((Path(folder) / "metrics.json").read_text())


def history(folder):
    path = Path(folder) / "history.csv"
    return pd.read_csv(path) if path.exists() else pd.DataFrame()


def results(sweep):
    return pd.read_csv(Path(sweep) / "results.csv")
