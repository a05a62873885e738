"""Error against the cost of a forecast, once `suite` has run. The first task is timed."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.suite import boosting, chronos
from benchmarks.suite.report import CHRONOS, LOOKS
from benchmarks.suite.tasks import Contest, chosen, results_folder, task_parser
from tcn_lightning.console import exit_on_user_error
from tcn_lightning.errors import UserError
from tcn_lightning.reports.plots import GREY, picture, plain_ticks
from tcn_lightning.reports.tables import frame_table
from tcn_lightning.runs.checkpoints import TrainedModel

DRAWN = 16  # forecasts of Chronos-2: one batch


def milliseconds(backtest: Callable[[], object], forecasts: int) -> float:
    backtest()  # the first pass warms caches
    started = time.perf_counter()
    backtest()
    return 1000 * (time.perf_counter() - started) / forecasts


def costs(contest: Contest, runs: Path) -> dict[str, float]:
    """Of one series' whole horizon with its band, within a batch."""
    data = contest.data
    stretches = data.stretches(contest.task.origins("test"))
    count = len(contest.origins) * len(contest.values)

    def of_ours(name: str) -> float:
        predictor = TrainedModel.load(runs / name / "best.ckpt").predictor
        return milliseconds(lambda: list(predictor.forecast(data, stretches)), count)

    return {
        **{name: of_ours(name) for name in ("tcn", "pretrained")},
        "LightGBM": milliseconds(boosting.fitted(contest), count),
        CHRONOS: milliseconds(chronos.loaded(contest, DRAWN), min(DRAWN, count)),
    }


def plot(table: pd.DataFrame, title: str, path: Path) -> None:
    with picture(path, 7.5, 3.6) as figure:
        axes = figure.subplots()
        axes.axhline(1, color=GREY, linewidth=1)
        for name, cost, error in table.itertuples(index=False):
            colour, marker = LOOKS[name]
            axes.plot(cost, error, marker, color=colour, markersize=10)
            axes.annotate(name, (cost, error), (9, 5), textcoords="offset points", color=colour)
        axes.set(xscale="log", title=title, ylabel=f"MAE over that of {CHRONOS}")
        axes.set_xlabel("milliseconds for one forecast, on a log scale")
        axes.margins(0.2)
        plain_ticks(axes.xaxis)


@exit_on_user_error()
def main() -> None:
    arguments = task_parser(__doc__).parse_args()
    out = results_folder(arguments)
    contest = chosen(arguments)[0]
    if not (out / "results.csv").exists():
        raise UserError(f"Run scripts/benchmark suite on that task first: {out} lacks it.")
    results = pd.read_csv(out / "results.csv")
    name = contest.name
    errors = np.exp(np.log(results["mae_over_chronos2"]).groupby(results["model"]).mean())
    timed = costs(contest, out / name)
    table = pd.DataFrame({"model": list(timed), "ms": timed.values()})
    table["mae_over_chronos2"] = table["model"].map(errors)
    plot(table, f"Error on {results['task'].nunique()} tasks, and cost on {name}", out / "cost.png")
    print(f"{frame_table(table)}\n\nWrote cost.png in {out}")


if __name__ == "__main__":
    main()
