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
module=   import this module first, for a model, head or loss of your own
dataset.KEY=   how the file is written, such as dataset.dayfirst=true
"""

import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from tcn_lightning.config.arguments import Paths, parse_arguments
from tcn_lightning.config.run import Levels
from tcn_lightning.console import log, run_command
from tcn_lightning.errors import UserError
from tcn_lightning.inference.request import Length, Totalling
from tcn_lightning.runs.arguments import RunArguments
from tcn_lightning.runs.folder import RunFolder

SHOWN_ROWS = 24
SHOWN_SCORES = ["wape", "mae", "rmse", "coverage80", "points"]


class Arguments(RunArguments, Totalling):
    data: Paths | None = None
    start: str | None = None
    stride: Length = None
    update_every: Length = None
    quantiles: Levels | None = None
    out: Path | None = None
    dataset: dict[str, Any] = {}  # noqa: RUF012


def main() -> None:
    arguments = parse_arguments(Arguments, __doc__, sys.argv[1:])
    out, data = arguments.out, arguments.data
    if out and (out / "config.yaml").exists():
        raise UserError(f"{out} is a run folder, whose results would be lost. Choose another out=.")
    # A refitted model has seen the run's test period.
    trained = arguments.load(prefer_refit=data is not None).out_of_sample
    trained = trained.with_quantiles(arguments.quantiles)
    from tcn_lightning.backtest.evaluation import evaluate
    from tcn_lightning.inference.new_data import read_for, screening
    from tcn_lightning.reports.plots import plot_reliability
    from tcn_lightning.reports.tables import ParquetAppender, frame_table, score_table, write_table

    trained = replace(trained, task=screening(trained.task, arguments.dataset))
    panel = read_for(trained.task, data, arguments.dataset) if data else None
    with ExitStack() as stack:
        forecasts = out and stack.enter_context(ParquetAppender.at(out / "forecasts.parquet"))
        keep = forecasts.append if forecasts else None
        result = evaluate(
            trained,
            panel,
            arguments.stride,
            arguments.start,
            keep,
            arguments.update_every,
            arguments,
        )
    log.info(f"\n{score_table(trained.config['name'], result.metrics)}")
    for table, keys in ((result.by_step, ["step"]), (result.by_series, ["series", "target"])):
        keys += ["mase"] * ("mase" in table)
        every = -(-len(table) // SHOWN_ROWS)
        log.info(f"\n{frame_table(table[keys + SHOWN_SCORES][every - 1 :: every])}")
        if every > 1:
            log.info(f"(one row in {every}; out= writes all {len(table):,})")
    if out:
        write_table(result.by_step, out / "by_step.csv")
        write_table(result.by_series, out / "by_series.csv")
        write_table(result.reliability, out / "reliability.csv")
        plot_reliability(result.reliability, trained.config["name"], out / "reliability.png")
        RunFolder(out).finish(result.metrics)
        log.info(f"\nSaved in {out}")


if __name__ == "__main__":
    run_command(main)
