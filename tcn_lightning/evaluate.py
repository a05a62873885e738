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

import sys
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from tcn_lightning.config.arguments import Paths, parse_arguments
from tcn_lightning.config.run import Levels
from tcn_lightning.console import log, run_command
from tcn_lightning.errors import UserError
from tcn_lightning.fleets.sharding import ShardedArguments
from tcn_lightning.inference.request import Length, Totalling
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.runs.outputs import PICTURE, ResultFiles, check_outputs

if TYPE_CHECKING:
    from tcn_lightning.backtest.evaluation import Evaluation
    from tcn_lightning.runs.checkpoints import TrainedModel

TABLES = "by_step", "by_series", "reliability"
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


class Arguments(ShardedArguments, Totalling):
    data: Paths | None = None
    start: str | None = None
    stride: Length = None
    update_every: Length = None
    quantiles: Levels | None = None

    @property
    def together(self) -> str | None:
        """What makes it read all series at once."""
        if not self.data:
            return "A backtest without data="
        return "total_by=" if self.total_by else "update_every=" if self.update_every else None


def _evaluation(
    trained: "TrainedModel", asked: Arguments, table: Path | None
) -> "Evaluation | None":
    """It writes the forecasts to `table`. None for a shard that has nothing to report."""
    from tcn_lightning.backtest.evaluation import Keep, PartialScores, backtest, summed
    from tcn_lightning.fleets.evaluating import store_tally, stored_forecasts, stored_tallies
    from tcn_lightning.reading.files.selection import Selection
    from tcn_lightning.reading.read import read_for
    from tcn_lightning.writing import ParquetAppender, write_tables

    def tally(part: Selection | None, keep: Keep | None) -> PartialScores:
        panel = read_for(trained.task, part, asked.dataset) if part else None
        return backtest(trained, panel, asked.stride, asked.start, asked.update_every, asked, keep)

    in_parts = asked.in_parts(trained.task, asked.data or (), ["evaluate", *sys.argv[1:]])
    with nullcontext() if asked.together else in_parts as folder:
        if folder:
            keeps = bool(table or asked.parts)  # another job may join them
            done = folder.complete(asked.shard, partial(store_tally, folder, tally, keeps))
            if asked.only_computes(done):
                return None
            if table:
                write_tables(stored_forecasts(folder, done), table)
            return summed(stored_tallies(folder, done), trained.task, asked)
    with ParquetAppender.at(table) if table else nullcontext() as forecasts:
        whole = Selection(asked.data) if asked.data else None
        return summed([tally(whole, forecasts.append if forecasts else None)], trained.task, asked)


def _show(result: "Evaluation", name: str) -> None:
    from tcn_lightning.reports.tables import frame_table, score_table

    log.info(f"\n{score_table(name, result.metrics)}")
    for table, keys in ((result.by_step, ["step"]), (result.by_series, ["series", "target"])):
        keys += ["mase"] * ("mase" in table)
        every = -(-len(table) // SHOWN_ROWS)
        log.info(f"\n{frame_table(table[keys + SHOWN_SCORES][every - 1 :: every])}")
        if every > 1:
            log.info(f"(one row in {every}; out= writes all {len(table):,})")


def _write(result: "Evaluation", name: str, folder: Path) -> None:
    from tcn_lightning.reports.plots import plot_reliability
    from tcn_lightning.writing import write_table

    for table in TABLES:
        write_table(getattr(result, table), folder / f"{table}.csv")
    plot_reliability(result.reliability, name, folder / "reliability.png")
    RunFolder(folder).finish(result.metrics)


def main() -> None:
    arguments = parse_arguments(Arguments, __doc__, sys.argv[1:])
    out = arguments.out
    data = arguments.data
    arguments.check_spreading(arguments.together)
    if out and RunFolder(out).is_run:
        raise UserError(f"{out} is a run folder, whose results would be lost. Choose another out=.")
    # A refitted model has seen the run's test period.
    trained = arguments.load(prefer_refit=data is not None).out_of_sample
    trained = trained.with_quantiles(arguments.quantiles)
    from tcn_lightning.inference.new_data import screening

    trained = replace(trained, task=screening(trained.task, arguments.dataset))
    check_outputs([arguments.parts])
    if out:
        FILES.check(out, arguments.inputs(trained.task, data, arguments.dataset))
    with FILES.writing(out) if out else nullcontext() as scratch:
        result = _evaluation(trained, arguments, scratch and scratch / "forecasts.parquet")
        if not result:
            return
        _show(result, trained.config["name"])
        if scratch:
            _write(result, trained.config["name"], scratch)
    if out:
        log.info(f"\nSaved in {out}")


if __name__ == "__main__":
    run_command(main)
