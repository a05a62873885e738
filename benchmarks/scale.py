"""How time and memory grow from 1 to 10 million rows of CSV: describe, then a default training."""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STEPS_PER_SERIES = 50_000


def write_file(path: Path, rows: int, series: int) -> None:
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv

    steps = np.tile(np.arange(rows // series), series)
    meter = np.arange(series).repeat(rows // series)
    noise = np.random.default_rng(0).normal(0, 4, rows)
    load = (100 + meter + 30 * np.sin(2 * np.pi * steps / 288) + noise).round(2)
    times = np.datetime64("1990-01-01T00:00:00") + steps * 300
    table = pa.table({"time": times, "meter": meter, "load": load})
    pyarrow.csv.write_csv(table, path)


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
    overrides = parser.parse_args().overrides
    print("series        rows  read s  read GB  train s  of which fit  train GB")
    for long in (False, True):
        figures = []
        for rows in (1_000_000, 10_000_000):
            series = rows // STEPS_PER_SERIES if long else 1
            with tempfile.TemporaryDirectory() as folder:
                path, run = Path(folder) / "load.csv", Path(folder) / "run"
                # In a process of its own, since a child's peak memory starts from its parent's.
                writer = multiprocessing.Process(target=write_file, args=(path, rows, series))
                writer.start()
                writer.join()
                words = ["dataset=file", f"dataset.path={path}", "dataset.target=load"]
                words += ["dataset.horizon=24", *["dataset.series=meter"] * long]
                read = measure("describe", words)
                train = measure("train", [*words, *overrides, f"hydra.run.dir={run}"])
                fit = json.loads((run / "metrics.json").read_text())["fit_seconds"]
            figures.append((*read, train[0], fit, train[1]))
            print(
                "{:6} {:11,} {:7.1f} {:8.2f} {:8.0f} {:13.0f} {:9.2f}".format(
                    series, rows, *figures[-1]
                )
            )
        ratios = (large / small for small, large in zip(*figures, strict=True))
        print(
            "ratio  {:11} {:7.1f} {:8.1f} {:8.1f} {:13.1f} {:9.1f}".format(10, *ratios), flush=True
        )


if __name__ == "__main__":
    main()
