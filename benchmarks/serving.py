"""How long `predict` takes from a cold start, from a checkpoint and from an ONNX file."""

import argparse
import statistics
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

HOUR, TRAINED_HOURS = 3600, 24 * 120
QUANTILES = ["q10", "q50", "q90"]


def seconds_of(folder: Path, *words: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *words], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started


def measure(folder: Path, series: int, repeats: int) -> dict[str, float]:
    """One day of rows is new, so the bands have errors to follow."""
    pq.write_table(made_rows(range(series), TRAINED_HOURS + 24, HOUR), folder / "latest.parquet")
    predict = ["-m", "tcn_lightning.predict", "data=latest.parquet"]
    commands = {
        "import Lightning": ["-c", "import lightning"],
        "checkpoint": [*predict, "run=model.ckpt", "out=checkpoint.parquet"],
        "ONNX": [*predict, "run=model.onnx", "out=onnx.parquet"],
    }
    # In turns, so that a slow minute of the machine hits them all.
    turns = [[seconds_of(folder, *words) for words in commands.values()] for _ in range(repeats)]
    seconds = dict(zip(commands, map(statistics.median, zip(*turns, strict=True)), strict=True))
    theirs, ours = (pd.read_parquet(folder / f"{x}.parquet") for x in ("checkpoint", "onnx"))
    return seconds | {
        "ONNX / checkpoint": seconds["ONNX"] / seconds["checkpoint"],
        "forecasts/s, checkpoint": series / seconds["checkpoint"],
        "forecasts/s, ONNX": series / seconds["ONNX"],
        "largest difference": float(np.abs(ours[QUANTILES] / theirs[QUANTILES] - 1).max(axis=None)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", nargs="+", type=int, default=[1, 3000])
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), made_rows(range(4), TRAINED_HOURS, HOUR).to_pandas()
        # A brief training gives the same network, and so the same times.
        brief = {"trainer.max_epochs": 2, "fallback": False}
        model = fit(rows, target="load", series="meter", horizon=24, settings=brief)
        model.save(folder / "model.ckpt")
        model.export(folder / "model.onnx")
        figures = [{"series": n} | measure(folder, n, arguments.repeats) for n in arguments.series]
    print(frame_table(pd.DataFrame(figures)))


if __name__ == "__main__":
    main()
