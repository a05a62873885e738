"""All 639 trainings of demand_grid, cut to three steps each, killed halfway and started again.

It measures what a job costs beyond its training, and whether the workers' memory grows.
With --alike, one worker runs 300 seeds of one set-up, so that only a leak could make it grow.
"""

import argparse
import statistics
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

TRAININGS = 639
WORKERS = 2
CUT = (
    *("trainer.max_epochs=3", "score_at=[1,2,3]"),
    *("dataset.train_stride=180d", "dataset.stride=180d"),
    "hydra/launcher=parallel",
)
GRID = "sweep=demand_grid", f"hydra.launcher.workers={WORKERS}"
ALIKE = (
    *("experiment=tcn_ev", "model.filters=32", "model.dilations=[1,5]", "save_forecasts=false"),
    *("seed=range(300)", "hydra.launcher.workers=1"),
)


def resident_gb(pid: int) -> float:
    """Of a process and all its descendants."""
    try:
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        tasks = Path(f"/proc/{pid}/task").glob("*/children")
        children = [int(child) for task in tasks for child in task.read_text().split()]
    except OSError:
        return 0
    return pages * 4096 / 1e9 + sum(map(resident_gb, children))


def launch(sweep: Path, overrides: list[str], kill_at: int | None) -> float:
    words = ["-m", *CUT, *overrides, f"hydra.sweep.dir={sweep}"]
    started = time.perf_counter()
    memory = []
    process = subprocess.Popen(
        [sys.executable, "-m", "tcn_lightning.train", *words], stdout=subprocess.DEVNULL
    )
    while process.poll() is None:
        time.sleep(2)
        memory.append(resident_gb(process.pid))
        if kill_at and len(list(sweep.glob("*/metrics.json"))) >= kill_at:
            process.kill()
            process.wait()
    seconds = time.perf_counter() - started
    size = max(len(memory) // 5, 1)
    fifths = [statistics.median(memory[at : at + size]) for at in range(0, len(memory), size)][:5]
    finished = len(list(sweep.glob("*/metrics.json")))
    print(f"exit code {process.returncode} after {seconds:.0f} s, {finished} trainings finished")
    print("  GB in all, median of each fifth:", *(f"{gb:.2f}" for gb in fifths), flush=True)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sweep", type=Path, help="a new folder with 20 GB free")
    parser.add_argument("overrides", nargs="*", help="such as logger=none")
    parser.add_argument("--alike", action="store_true", help="300 like jobs on one worker")
    arguments = parser.parse_args()
    if arguments.sweep.exists():
        sys.exit(f"error: {arguments.sweep} exists. Name a new folder.")
    if arguments.alike:
        launch(arguments.sweep, [*ALIKE, *arguments.overrides], None)
        return
    overrides = [*GRID, *arguments.overrides]
    seconds = sum(launch(arguments.sweep, overrides, at) for at in (TRAININGS // 2, None))
    table = pd.read_csv(arguments.sweep / "results.csv")
    twice = table.duplicated(["run", "epochs"]).sum()
    print(f"{len(table):,} rows, {(table['status'] == 'finished').sum():,} finished, {twice} twice")
    per_job = seconds * WORKERS / TRAININGS
    fitting = table.groupby("run")["fit_seconds"].max().mean()
    print(f"per job and worker: {per_job:.2f} s, of which {fitting:.2f} s in training steps and")
    print(f"validation, and {per_job - fitting:.2f} s in all else: set-up, files, scoring and W&B")


if __name__ == "__main__":
    main()
