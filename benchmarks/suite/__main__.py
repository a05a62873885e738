"""Score our defaults and their rivals on the named datasets or on a folder of tasks."""

import time
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.suite import ours, report
from benchmarks.suite.report import CHRONOS
from benchmarks.suite.tasks import Contest, chosen, results_folder, task_parser
from tcn_lightning.atomic import replacing
from tcn_lightning.console import exit_on_user_error
from tcn_lightning.data.cadence import Values
from tcn_lightning.writing import write_table

PEERS = {"LightGBM": "boosting", "ridge": "ridge", "NHITS": "nhits", CHRONOS: "chronos"}
CONTESTANTS = ("tcn", "tcn updated", "pretrained", *PEERS, "naive")


def entrant(name: str, runs: Path) -> Callable[[Contest], Values]:
    if name in PEERS:
        return import_module(f"benchmarks.suite.{PEERS[name]}").forecast
    if name == "naive":
        return lambda contest: ours.best_naive(contest, runs / name)
    if name.endswith(" updated"):
        return lambda contest: ours.updated_weekly(contest, runs / name.split()[0])
    return lambda contest: ours.trained(contest, runs / name, name)


def forecasts(contest: Contest, name: str, out: Path) -> tuple[Values, float]:
    """With their seconds. Each is kept in a file, so that a benchmark that was stopped goes on."""
    path = out / contest.name / f"{name}.npz"
    base = name.removesuffix(" updated")
    fitting = forecasts(contest, base, out)[1] if base != name else 0
    if not path.exists():
        forecast = entrant(name, path.parent)
        _ = contest.origins  # neither imports nor reading are timed
        started = time.perf_counter()
        quantiles = forecast(contest)
        seconds = np.nan if name == CHRONOS else time.perf_counter() - started
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez(file, quantiles=quantiles, seconds=seconds)
        print(f"{contest.name}, {name}: MAE {contest.score(quantiles)['mae']:.4g}", flush=True)
    with np.load(path) as stored:
        return stored["quantiles"], float(stored["seconds"]) + fitting


def results_of(contest: Contest, names: Sequence[str], out: Path) -> list[dict[str, float | str]]:
    """Chronos-2 forecasts only some points, so each model is set beside it on those."""
    made = {name: forecasts(contest, name, out) for name in names}
    rows = []
    for name, (quantiles, seconds) in made.items():
        row: dict[str, float | str] = {"task": contest.name, "model": name}
        if CHRONOS in made:
            theirs = made[CHRONOS][0]
            own, rival = (contest.score(x, ~np.isnan(theirs[..., 1])) for x in (quantiles, theirs))
            row |= {f"{key}_over_chronos2": own[key] / rival[key] for key in ("mae", "tails")}
        rows.append(row | {"seconds": seconds} | contest.score(quantiles))
    return rows


@exit_on_user_error()
def main() -> None:
    parser = task_parser(__doc__)
    parser.add_argument("--models", nargs="+", default=CONTESTANTS, help="also any of our models")
    arguments = parser.parse_args()
    out = results_folder(arguments)
    results = pd.DataFrame(
        row for contest in chosen(arguments) for row in results_of(contest, arguments.models, out)
    )
    write_table(results, out / "results.csv")
    report.plot(results, out / "suite.png")
    print(f"\n{report.table(results)}\n\nWrote results.csv and suite.png in {out}")


if __name__ == "__main__":
    main()
