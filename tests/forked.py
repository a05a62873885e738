"""Commands in processes of their own that do not each spend seconds on importing the libraries.

Our own package is imported afresh every time.
"""

import atexit
import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

LIBRARIES = ["torch._dynamo", "lightning", "pandas", "pyarrow.parquet", "matplotlib.figure"]
LIBRARIES += ["holidays", "hydra", "wandb", "entmax", "pydantic"]


def _child(module, words, cwd, environment, outputs):
    atexit._clear()  # the libraries' handlers would delete folders that later commands need
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for stream, path in zip((sys.stdout, sys.stderr), outputs, strict=True):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT), stream.fileno())
    sys.path.insert(0, str(cwd))
    sys.argv[1:] = words
    multiprocessing.set_start_method(None, force=True)
    try:
        runpy.run_module(module, run_name="__main__", alter_sys=True)
    finally:
        atexit._run_exitfuncs()


def run_module(module, words, cwd, timeout):
    """As subprocess.run of `python -m`, with its output as text."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES)
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "out"), Path(folder, "err")
        child = context.Process(target=_child, args=(module, words, cwd, {**os.environ}, outputs))
        child.start()
        child.join(timeout)
        child.kill()
        child.join()
        return subprocess.CompletedProcess(words, child.exitcode, *map(Path.read_text, outputs))
