"""How time and memory grow with the data: a default training, and a forecast of every series."""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

HALF_HOURS = 17_520
METERS_PER_FILE = 50


def made_rows(meters: range, steps: int, seconds: int) -> Any:
    import numpy as np
    import pyarrow as pa

    times = np.tile(np.arange(steps) * seconds, len(meters))
    meter = np.repeat(meters, steps)
    noise = np.random.default_rng(meters.start).normal(0, 4, len(times))
    load = (100 + meter % 50 + 30 * np.sin(2 * np.pi * times / 86_400) + noise).round(2)
    names = pa.array([f"M{number:06}" for number in range(meters.stop)]).take(meter)
    return pa.table(
        {"time": np.datetime64("2023-01-01T00:00:00") + times, "meter": names, "load": load}
    )


def write_series(folder: Path, rows: int) -> None:
    import pyarrow.csv

    pyarrow.csv.write_csv(made_rows(range(1), rows, 300).drop(["meter"]), folder / "load.csv")


def write_fleet(kind: str, folder: Path, rows: int) -> None:
    import pyarrow.csv
    import pyarrow.parquet

    write = pyarrow.csv.write_csv if kind == "csv" else pyarrow.parquet.write_table
    for first in range(0, rows // HALF_HOURS, METERS_PER_FILE):
        meters = range(first, first + METERS_PER_FILE)
        write(made_rows(meters, HALF_HOURS, 1800), folder / f"{first:05}.{kind}")


FLEET = (
    (3000 * HALF_HOURS, 30_000 * HALF_HOURS),
    ["dataset.series=meter", "dataset.horizon=1d", "dataset.stride=1d"],
)
CASES: dict[str, tuple[Callable[[Path, int], None], tuple[int, int], list[str]]] = {
    "series": (write_series, (1_000_000, 10_000_000), ["dataset.horizon=24"]),
    "parquet": (partial(write_fleet, "parquet"), *FLEET),
    "csv": (partial(write_fleet, "csv"), *FLEET),
}


def measure(command: str, words: list[str]) -> tuple[float, float]:
    """Seconds and peak GB of one command, start-up included."""
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", f"tcn_lightning.{command}", *words], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", help="for train, such as trainer.max_epochs=3")
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    arguments = parser.parse_args()
    print("case            rows  train s  of which fit  train GB  predict s  predict GB")
    for case in arguments.cases:
        write, sizes, settings = CASES[case]
        for rows in sizes:
            with tempfile.TemporaryDirectory() as folder:
                data, run, out = (Path(folder) / x for x in ("data", "run", "forecast.parquet"))
                data.mkdir()
                # In a process of its own, since a child's peak memory starts from its parent's.
                writer = multiprocessing.Process(target=write, args=(data, rows))
                writer.start()
                writer.join()
                words = ["dataset=file", f"dataset.path={data}", "dataset.target=load", *settings]
                train = measure("train", [*words, *arguments.overrides, f"hydra.run.dir={run}"])
                fit = json.loads((run / "metrics.json").read_text())["fit_seconds"]
                predict = measure("predict", [f"run={run}", f"data={data}", f"out={out}"])
            line = "{:8} {:11,} {:8.0f} {:13.0f} {:9.2f} {:10.0f} {:11.2f}"
            print(line.format(case, rows, train[0], fit, train[1], *predict), flush=True)


if __name__ == "__main__":
    main()
