"""sweep=auto beside the default run, on tasks of the suite."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.suite import chronos
from benchmarks.suite.tasks import Contest, chosen, task_parser
from tcn_lightning.config.overrides import spelled
from tcn_lightning.console import exit_on_user_error
from tcn_lightning.reports.tables import frame_table


def measure(contest: Contest, folder: Path, words: list[str]) -> dict[str, float | str]:
    given = [f"dataset.{key}={spelled(value)}" for key, value in contest.keys.items()]
    train = [sys.executable, "-m", "tcn_lightning.train", "sweep=auto", f"dataset={contest.option}"]
    started = time.perf_counter()
    subprocess.run([*train, *given, f"hydra.sweep.dir={folder}", "logger=none", *words], check=True)
    seconds = time.perf_counter() - started
    runs = pd.read_csv(folder / "results.csv")
    default, ensemble = (
        contest.on_grid(pd.read_parquet(folder / name / "forecasts.parquet"))
        for name in (runs["run"][0], "ensemble")
    )
    row: dict[str, float | str] = {"task": contest.name, "runs": len(runs) - 1}
    row["over the default"] = contest.score(ensemble)["mae"] / contest.score(default)["mae"]
    if (theirs := chronos.stored(contest)) is not None:
        own, rival = (contest.score(x, ~np.isnan(theirs[..., 1])) for x in (ensemble, theirs))
        row["over Chronos-2"] = own["mae"] / rival["mae"]
    return row | {"seconds": seconds}


@exit_on_user_error()
def main() -> None:
    parser = task_parser(__doc__)
    parser.set_defaults(out=Path("outputs/ensembles"))
    parser.add_argument("--set", nargs="+", default=["sweep.budget=5min"], help="overrides")
    arguments = parser.parse_args()
    rows = [measure(x, arguments.out / x.name, arguments.set) for x in chosen(arguments)]
    print(f"\n{frame_table(pd.DataFrame(rows))}")


if __name__ == "__main__":
    main()
