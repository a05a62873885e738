"""Backtest a run, beside the naive forecasts.

  python -m tcn_lightning.evaluate run=RUN data=newer.csv stride=1d out=scores

run=      a run folder or a lone .ckpt
data=     scored from the first time that the run never saw (default: its own test period)
start=    score from this time instead
stride=   steps or a duration between origins
update_every=   update the model this often, such as 7d
quantiles=      levels for forecasts.parquet beside q10, q50 and q90, such as [0.025,0.975]
total_over=, total_by=, statistic=   score totals, as predict gives them
out=      a folder for metrics.json, forecasts.parquet, the breakdowns and the reliability plot
shard=, parts=, hydra/launcher=   spread a large fleet over jobs, as for predict
device=   cpu (the default), gpu, auto, or one such as cuda:1
module=   import this module first, for a model, head or loss of your own
dataset.KEY=   how the file is written, such as dataset.dayfirst=true
"""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from tcn_lightning.api.commands import RunArguments
from tcn_lightning.config.arguments import Paths, parse_arguments
from tcn_lightning.console import log, run_command
from tcn_lightning.fleets.sharding import ShardedRequest
from tcn_lightning.inference.request import BacktestRequest
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.runs.outputs import PICTURE, ResultFiles, check_outputs

if TYPE_CHECKING:
    from tcn_lightning.backtest.evaluation import Evaluation

FILES = ResultFiles(
    {
        "metrics.json": b"baseline/persistence/wape",
        "forecasts.parquet": b"(?s)^PAR1.*name: origin.*name: actual.*name: q90",
        "by_step.csv": b"^step,wape,",
        "by_series.csv": b"^series,target,wape,",
        "reliability.csv": b"^level,below,",
        "reliability.png": PICTURE,
    }
)
SHOWN_ROWS = 24
SHOWN_SCORES = ["wape", "mae", "rmse", "coverage80", "points"]


class Arguments(RunArguments, ShardedRequest, BacktestRequest):
    data: Paths | None = None

    @property
    def needs_all_series(self) -> str | None:
        return super().needs_all_series if self.data else "A backtest without data="


def _show(result: "Evaluation", name: str) -> None:
    from tcn_lightning.reports.tables import frame_table, score_table

    log.info(f"\n{score_table(name, result.metrics)}")
    breakdowns = (result.by_step, ["step"]), (result.by_series, ["series", "target", "mase"])
    for table, keys in breakdowns:
        every = math.ceil(len(table) / SHOWN_ROWS)
        log.info(f"\n{frame_table(table[keys + SHOWN_SCORES][every - 1 :: every])}")
        if every > 1:
            log.info(f"(one row in {every}; out= writes all {len(table):,})")


def _write(result: "Evaluation", name: str, folder: Path) -> None:
    from tcn_lightning.reports.plots import plot_reliability
    from tcn_lightning.writing import write_table

    for table in ("by_step", "by_series", "reliability"):
        write_table(getattr(result, table), folder / f"{table}.csv")
    plot_reliability(result.reliability, name, folder / "reliability.png")
    RunFolder(folder).finish(result.metrics)


def main() -> None:
    asked = parse_arguments(Arguments, __doc__, sys.argv[1:])
    # A refitted model has seen the run's test period.
    forecaster = asked.load(prefer_refit=asked.data is not None).on(asked.own_device)
    from tcn_lightning.writing import TableWriter

    name = forecaster.trained.config["name"]
    inputs = asked.inputs(forecaster.task, asked.data, asked.dataset)
    check_outputs([asked.parts])
    job = asked.job("evaluate", inputs)
    if not asked.out:
        if result := forecaster.backtest(asked.data, asked, None, job):
            _show(result, name)
        return
    FILES.check(asked.out, inputs)
    with FILES.writing(asked.out) as scratch:
        with TableWriter(scratch / "forecasts.parquet") as table:
            result = forecaster.backtest(asked.data, asked, table.append, job)
        if not result:
            return
        _show(result, name)
        _write(result, name, scratch)
    log.info(f"\nSaved in {asked.out}")


if __name__ == "__main__":
    run_command(main)
