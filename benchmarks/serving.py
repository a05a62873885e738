"""How long `predict` takes from a cold start, from a checkpoint and from an ONNX file."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from benchmarks.scale import made_rows
from tcn_lightning import fit
from tcn_lightning.reports.tables import frame_table

HOUR = 3600
TRAINED_HOURS = 24 * 120
QUANTILES = ["q10", "q50", "q90"]


def cost_of(folder: Path, *words: str) -> tuple[float, float]:
    """Seconds, and the most GB."""
    started = time.perf_counter()
    quiet = subprocess.DEVNULL
    process = subprocess.Popen([sys.executable, *words], cwd=folder, stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: python {' '.join(words)}")
    return time.perf_counter() - started, usage.ru_maxrss / 1e6


def measure(folder: Path, series: int, repeats: int) -> pd.DataFrame:
    """One day of rows is new, so the bands have errors to follow."""
    pq.write_table(made_rows(range(series), TRAINED_HOURS + 24, HOUR), folder / "latest.parquet")
    predict = ["-m", "tcn_lightning.predict", "data=latest.parquet"]
    commands = {
        "import Lightning": ["-c", "import lightning"],
        "checkpoint": [*predict, "run=model.ckpt", "out=checkpoint.parquet"],
        "checkpoint, 200 paths": [*predict, "run=model.ckpt", "samples=200", "out=paths.parquet"],
        "ONNX": [*predict, "run=model.onnx", "out=onnx.parquet"],
        "ONNX, 200 paths": [*predict, "run=model.onnx", "samples=200", "out=paths.parquet"],
    }
    # In turns, so that a slow minute of the machine hits them all.
    turns = [[cost_of(folder, *words) for words in commands.values()] for _ in range(repeats)]
    theirs, ours = (pd.read_parquet(folder / f"{x}.parquet") for x in ("checkpoint", "onnx"))
    apart = np.abs(ours[QUANTILES] / theirs[QUANTILES] - 1).max(axis=None)
    print(f"{series:,} series: ONNX and the checkpoint differ by a share of {apart:.1e} at most")
    costs = pd.DataFrame(np.median(turns, 0), columns=["seconds", "GB"])
    return costs.assign(series=series, command=list(commands))[["series", "command", *costs]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", nargs="+", type=int, default=[1, 3000])
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = made_rows(range(4), TRAINED_HOURS, HOUR).to_pandas()
        # A brief training gives the same network, and so the same times.
        brief = {"trainer.max_epochs": 2}
        model = fit(rows, target="load", series="meter", horizon=24, settings=brief)
        model.save(folder / "model.ckpt")
        model.export(folder / "model.onnx")
        figures = [measure(folder, series, arguments.repeats) for series in arguments.series]
    print(frame_table(pd.concat(figures)))


if __name__ == "__main__":
    main()
