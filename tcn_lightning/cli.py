"""The `tcn-lightning` program, which hands over to a command."""

import re
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from tcn_lightning.console import run_command
from tcn_lightning.errors import suggest

USAGE = """usage: tcn-lightning COMMAND [key=value ...]

  describe   show how a file is read
  train      train a forecaster, or with -m a sweep of them
  predict    forecast past the end of a file
  update     let a run learn from newer rows
  evaluate   backtest a run, beside the naive forecasts
  explain    show what a run's forecasts depend on
  report     write a sweep's results.csv and report.html
  ensemble   average the best runs of a sweep into one run
  export     write a run as an ONNX model
  pretrain   pretrain the TCN on a folder of your own datasets

Each takes --help. `python -m tcn_lightning.COMMAND` does the same.
"""
COMMANDS = re.findall(r"(?m)^  (\w+)", USAGE)


def main() -> None:
    name, *words = sys.argv[1:] or [""]
    if name in ("--version", "-V"):
        print(f"tcn-lightning {version('tcn-lightning')}")
    elif name in ("", "--help", "-h"):
        print(USAGE)
        sys.exit(0 if name else 2)
    elif name not in COMMANDS:
        sys.exit(f"error: Unknown command {name!r}. {suggest(name, COMMANDS)}")
    else:
        # As under `python -m`, a model or callback may lie in the working folder.
        if name in ("train", "pretrain") or any(word.startswith("module=") for word in words):
            sys.path.append(str(Path.cwd()))
        sys.argv[1:] = words
        run_command(import_module(f"tcn_lightning.{name}").main, to_stderr=name == "predict")
