"""What this machine's GPU gains: by precision, by several runs at a time, and on the grid."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import torch

from tcn_lightning.console import silenced
from tcn_lightning.launchers.workers import usable_cores
from tcn_lightning.reports.tables import frame_table
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.training.prepare import prepare

GRID_RUNS = 1917
RUNS_PER_TRAINING = 3
EPOCHS = 100
TIMED_STEPS = 25  # in an epoch; the shortest one of the grid has as many
# The jobs train side by side until their time is up, and score next to nothing.
GRID_CUT = (
    *(f"trainer.limit_train_batches={TIMED_STEPS}", "+trainer.limit_val_batches=0"),
    *("trainer.max_time='00:00:00:30'", "trainer.max_epochs=1000", "score_at=[]"),
    "dataset.stride=30d",
)


@contextmanager
def swept(at_a_time: int, overrides: list[str]) -> Iterator[tuple[Path, float]]:
    """The folder of a finished sweep, and its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        words = [*overrides, "logger=none", "save_forecasts=false", f"hydra.sweep.dir={folder}"]
        words += ["hydra/launcher=parallel", f"hydra.launcher.workers={at_a_time}"]
        command = [sys.executable, "-m", "tcn_lightning.train", "-m", *words]
        started = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(f"{' '.join(overrides)}: {done.stderr.strip()}")
        yield Path(folder), time.perf_counter() - started


def timed(runs: int, overrides: list[str]) -> dict[str, float]:
    """`runs` seeds at the same time."""
    with swept(runs, [*overrides, f"seed=range({runs})"]) as (folder, seconds):
        results = pd.read_csv(folder / "results.csv")
    return {
        "val/wape": results["val/wape"].mean(),
        "fit seconds": results["fit_seconds"].mean(),
        "runs an hour": 3600 * runs / seconds,
    }


def by_setup(overrides: list[str], runs: list[int], gpus: int) -> pd.DataFrame:
    setups = [("trainer=cpu", 1)]
    if gpus:
        setups += [(f"trainer={name}", 1) for name in ("auto", "gpu", "gpu_fp16")]
        setups += [("trainer=auto", each * gpus) for each in runs]
    if gpus > 1:
        setups.append(("trainer=multi_gpu", 1))
    table = pd.DataFrame(
        {"set-up": setup, "at a time": count} | timed(count, [*overrides, setup])
        for setup, count in setups
    )
    return table.assign(speed=table["runs an hour"] / table["runs an hour"].iloc[0])


def full_hours(run: RunFolder) -> float:
    """Of all the steps of a job that was cut short. Its first epoch warms up, its last is cut."""
    epoch = pd.read_csv(run.history)["seconds"].iloc[1:-1].mean()
    config = {k: v for k, v in (run.stored_config() or {}).items() if k != "record"}
    with silenced():
        steps = prepare(config | {"sweep": {}}, run, None).untrained[1].plan.steps_per_epoch
    return float(EPOCHS * steps * epoch / min(TIMED_STEPS, steps) / 3600)


def on_the_grid(at_a_time: int) -> str:
    words = ["sweep=demand_grid", f"sweep.sample={at_a_time}", *GRID_CUT]
    with swept(at_a_time, words) as (folder, _):
        hours = pd.Series([full_hours(RunFolder(x.parent)) for x in folder.glob("*/history.csv")])
    an_hour = RUNS_PER_TRAINING * at_a_time / hours.mean(skipna=False)
    doubt = hours.sem() / hours.mean()
    return (
        f"The grid, from {at_a_time} trainings at a time: {an_hour:,.0f} of its runs an hour, "
        f"give or take {doubt:.0%}. All {GRID_RUNS:,} take {GRID_RUNS / an_hour:,.0f} hours."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", help="for train, such as dataset=ree_demand")
    parser.add_argument("--runs", nargs="*", type=int, default=[4], help="at a time on a GPU")
    parser.add_argument("--grid-runs", type=int, default=usable_cores(), help="at a time, in all")
    parser.add_argument("--only", choices=["setups", "grid"])
    arguments = parser.parse_args()
    if gpus := torch.cuda.device_count():
        print(f"{gpus} x {torch.cuda.get_device_name()}, {usable_cores()} cores")
    else:
        print("PyTorch sees no GPU, so only the CPU is measured.")
    if arguments.only != "grid":
        print(frame_table(by_setup(arguments.overrides, arguments.runs, gpus)), flush=True)
    if gpus and arguments.only != "setups":
        print(on_the_grid(arguments.grid_runs))


if __name__ == "__main__":
    main()
