"""The hydro example of Lässig (2021): experiment=tcn_hydro beside Darts' own TCN."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.darts_tcn import DartsTCN
from benchmarks.suite.tasks import Contest
from tcn_lightning.data.cadence import Values
from tcn_lightning.runs.folder import RunFolder

TRAIN = "-m", "tcn_lightning.train", "experiment=tcn_hydro", "trainer=cpu", "logger=none"
SEEDS = range(3)
ARTICLE = {"n_epochs": 20, "dropout": 0, "weight_norm": True, "kernel_size": 7, "num_filters": 4}


def r2(contest: Contest, forecasts: Values) -> float:
    return float(1 - np.nanmean((contest.actual - forecasts) ** 2) / np.nanvar(contest.actual))


def ours(seed: int) -> tuple[Contest, float, float]:
    """The experiment's task, with the run's R2 and seconds of fitting."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, *TRAIN, f"seed={seed}", f"hydra.run.dir={folder}"]
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        run = RunFolder(Path(folder))
        contest = Contest("hydro", "spain_hydro", (run.stored_config() or {})["dataset"])
        quantiles = contest.on_grid(pd.read_parquet(run.path / "forecasts.parquet"))
        return contest, r2(contest, quantiles[..., 1]), run.metrics()["fit_seconds"]


def darts(contest: Contest, seed: int) -> tuple[float, float]:
    panel = contest.panel
    days = np.eye(31, dtype=np.float32)[panel.times(np.arange(len(panel))).day - 1]
    model = DartsTCN(contest, days, random_state=seed, **ARTICLE)
    started = time.perf_counter()
    model.fit(contest.task.split.test)
    seconds = time.perf_counter() - started
    return r2(contest, model.backtest()), seconds


def main() -> None:
    results: dict[str, list[tuple[float, float]]] = {"tcn_shifted": [], "Darts": []}
    for seed in SEEDS:
        contest, score, seconds = ours(seed)
        results["tcn_shifted"].append((score, seconds))
        results["Darts"].append(darts(contest, seed))
    for name, runs in results.items():
        scores, fits = np.array(runs).T
        print(f"{name:12} R2 {scores.mean():.3f} (seeds: {scores.round(3)}), {fits.mean():.1f} s")


if __name__ == "__main__":
    main()
