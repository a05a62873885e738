"""sweep=auto beside the default run, on tasks of a suite: ensembles.py SUITE --tasks NAME ..."""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.suite import chronos
from benchmarks.suite.tasks import Contest, contests_in
from tcn_lightning.config.overrides import spelled
from tcn_lightning.console import exit_on_user_error
from tcn_lightning.reports.tables import frame_table


def measure(contest: Contest, folder: Path, words: list[str]) -> dict[str, float | str]:
    dataset = contest.dataset | {"path": str(contest.path.absolute())}
    given = [f"dataset.{key}={spelled(json.loads(json.dumps(x)))}" for key, x in dataset.items()]
    train = [sys.executable, "-m", "tcn_lightning.train", "sweep=auto", "dataset=file", *given]
    started = time.perf_counter()
    subprocess.run([*train, f"hydra.sweep.dir={folder}", "logger=none", *words], check=True)
    seconds, runs = time.perf_counter() - started, pd.read_csv(folder / "results.csv")
    default, ensemble = (
        contest.on_grid(pd.read_parquet(folder / name / "forecasts.parquet"))
        for name in (runs["run"][0], "ensemble")
    )
    row: dict[str, float | str] = {"task": contest.entry.name, "runs": len(runs) - 1}
    row["over the default"] = contest.score(ensemble)["mae"] / contest.score(default)["mae"]
    if chronos.stored_at(contest).exists():
        theirs = chronos.forecast(contest)
        own, rival = (contest.score(x, ~np.isnan(theirs[..., 1])) for x in (ensemble, theirs))
        row["over Chronos-2"] = own["mae"] / rival["mae"]
    return row | {"seconds": seconds}


@exit_on_user_error()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tasks", nargs="+", required=True)
    parser.add_argument("--out", type=Path, default=Path("outputs/ensembles"), help="they go on")
    parser.add_argument("--set", nargs="+", default=["sweep.budget=5min"], help="overrides")
    arguments = parser.parse_args()
    contests = [x for x in contests_in(arguments.folder) if x.entry.name in arguments.tasks]
    rows = [measure(x, arguments.out / x.entry.name, arguments.set) for x in contests]
    print(f"\n{frame_table(pd.DataFrame(rows))}")


if __name__ == "__main__":
    main()
