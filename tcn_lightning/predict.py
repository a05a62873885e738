"""Forecast past the end of a file.

  python -m tcn_lightning.predict data=load.csv horizon=1d plot=forecast.png
  python -m tcn_lightning.predict run=RUN data=latest.csv out=forecast.csv

run=      a run folder, a lone .ckpt, or an exported .onnx, which starts far sooner;
          without one, the pretrained TCN forecasts with no training
weights=  for that, the folder of your own pretraining
data=     recent history, as a file, [list], folder or pattern;
          rows with an empty target supply the covariates known in advance
out=      .csv, .tsv or .parquet (default: CSV on standard output)
skipped=  a JSON file for the series that get no forecast, each with the reason
          (default: OUT.skipped.json, if there are any)
quantiles=   levels to give beside q10, q50 and q90, such as [0.025,0.975]
now=      the time of issue (default: that of the last value); later values are ignored
horizon=  such as 12 or 6h (default: the run's own, which is the most; without a run, one cycle)
samples=  add this many sample paths; seed= chooses them
total_over=   give totals over each local period, such as 1d, or over the horizon
total_by=     give totals over all series, or by a static column
statistic=    of those totals: sum, max or mean
allow_missing=true   go without the covariates that are missing, such as a failed weather feed
plot=     also draw the forecast: .png, .svg or .pdf
shard=    of a large fleet, only this share of the series, such as 3/20
parts=    the folder for the results of its parts, which shards can share (default: OUT.parts)
hydra/launcher=   parallel or slurm, to run all the shards; hydra.launcher.KEY= as for train
device=   cpu (the default), gpu, auto, or one such as cuda:1
module=   import this module first, for a model, head or loss of your own
dataset.KEY=   how the file is written, such as dataset.dayfirst=true or dataset.join=[weather.csv];
          without a run also its columns, such as dataset.target=load dataset.future=[wind]
"""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from tcn_lightning.api.commands import RunArguments
from tcn_lightning.atomic import write_text
from tcn_lightning.config.arguments import Paths, parse_arguments
from tcn_lightning.console import log, run_command
from tcn_lightning.errors import UserError
from tcn_lightning.fleets.sharding import ShardedRequest
from tcn_lightning.inference.request import ForecastRequest
from tcn_lightning.runs.outputs import check_outputs
from tcn_lightning.settings import UserPath

if TYPE_CHECKING:
    from tcn_lightning.api.forecaster import Forecaster


class Arguments(RunArguments, ShardedRequest, ForecastRequest):
    run: UserPath | None = None  # type: ignore[assignment]
    weights: UserPath | None = None
    data: Paths
    plot: UserPath | None = None
    skipped: UserPath | None = None

    @property
    def needs_all_series(self) -> str | None:
        return "plot=" if self.plot else super().needs_all_series

    def own_files(self) -> list[Path]:
        if self.run:
            return super().own_files()
        from tcn_lightning.pretrained.weights import weights_file

        return [weights_file(str(self.weights or "shipped"))]


def _forecaster(asked: Arguments) -> tuple["Forecaster", Arguments]:
    """With what is left to ask of it."""
    if asked.run and asked.weights:
        raise UserError("A run has its own weights. Leave out run= or weights=.")
    if asked.run:
        return asked.load(), asked
    from tcn_lightning.api.zero_shot import pretrained_for

    dataset = asked.dataset | ({"horizon": asked.horizon} if asked.horizon is not None else {})
    forecaster, reading = pretrained_for(asked.data, dataset, asked.weights or "shipped", asked.now)
    return forecaster, asked.model_copy(update={"dataset": reading, "horizon": None})


def main() -> None:
    asked = typed = parse_arguments(Arguments, __doc__, sys.argv[1:])
    from tcn_lightning.writing import TableWriter

    table = TableWriter(asked.out)
    if asked.plot:
        if asked.totals:
            raise UserError("plot= draws single steps of series, and no totals. Leave one out.")
        from tcn_lightning.reports import plots

        plots.check_plot_path(asked.plot)
    forecaster, asked = _forecaster(asked)
    forecaster = forecaster.on(asked.own_device)
    inputs = asked.inputs(forecaster.task, asked.data, asked.dataset)
    listed = asked.skipped or (asked.out and Path(f"{asked.out}.skipped.json"))
    check_outputs([asked.out, asked.plot, asked.parts, listed], inputs)
    job = typed.job("predict", inputs)
    with table:
        skipped = forecaster.forecast(asked.data, asked, table.append, job, asked.plot)
        if listed and job.joins:
            if skipped or asked.skipped:
                write_text(listed, json.dumps(skipped, indent=1) + "\n")
                log.info(f"Listed {len(skipped):,} skipped series in {listed}")
            else:
                listed.unlink(missing_ok=True)  # that of an earlier forecast
    if asked.out and table.rows:
        log.info(f"Wrote {table.rows:,} rows to {asked.out}")
    if asked.plot:
        log.info(f"Drew {asked.plot}")


if __name__ == "__main__":
    run_command(main, to_stderr=True)
