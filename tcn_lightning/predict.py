"""Forecast past the end of a file.

  python -m tcn_lightning.predict run=RUN data=latest.csv out=forecast.csv

run=      a run folder, a lone .ckpt, or an exported .onnx, which starts far sooner
data=     recent history, as a file, [list], folder or pattern;
          rows with an empty target supply the covariates known in advance
out=      .csv, .tsv or .parquet (default: CSV on standard output)
quantiles=   levels to give beside q10, q50 and q90, such as [0.025,0.975]
now=      the time of issue (default: that of the last value); later values are ignored
horizon=  fewer steps than the run's own, such as 12 or 6h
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
dataset.KEY=   how the file is written, such as dataset.dayfirst=true, or dataset.join=[weather.csv]
"""

import sys
from collections.abc import Iterable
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
from tcn_lightning.inference.request import Request
from tcn_lightning.runs.outputs import check_outputs
from tcn_lightning.settings import UserPath

if TYPE_CHECKING:
    import pandas as pd

    from tcn_lightning.inference.predict import OwnPaths
    from tcn_lightning.inference.predictor import Predictor


class Arguments(ShardedArguments, Request):
    data: Paths
    plot: UserPath | None = None
    quantiles: Levels | None = None

    def predictor(self) -> tuple["Predictor", "OwnPaths | None"]:
        if not self.exported:
            trained = self.load().with_quantiles(self.quantiles)
            from tcn_lightning.inference.ancestral_sampling import own_paths

            return trained.predictor, own_paths(trained.model)
        if self.device not in ("cpu", "auto"):
            raise UserError("An ONNX file runs on the CPU. Leave out device=, or give its run.")
        from tcn_lightning.inference.onnx_engine import load_onnx

        model = load_onnx(self.run)
        return model if self.quantiles is None else replace(model, quantiles=self.quantiles), None


def main() -> None:
    arguments = parse_arguments(Arguments, __doc__, sys.argv[1:])
    together = "plot=" if arguments.plot else arguments.needs_all_series
    arguments.check_spreading(together)
    import pandas as pd

    from tcn_lightning import writing
    from tcn_lightning.fleets.predicting import read_part
    from tcn_lightning.inference.new_data import screening
    from tcn_lightning.inference.predict import predict
    from tcn_lightning.reading.files.selection import Selection

    if arguments.out:
        writing.check_table_path(arguments.out)
    if arguments.plot:
        if arguments.totals:
            raise UserError("plot= draws single steps of series, and no totals. Leave one out.")
        from tcn_lightning.reports import plots

        plots.check_plot_path(arguments.plot)
    predictor, paths = arguments.predictor()
    predictor = replace(predictor, task=screening(predictor.task, arguments.dataset))
    inputs = arguments.inputs(predictor.task, arguments.data, arguments.dataset)
    check_outputs([arguments.out, arguments.plot, arguments.parts], inputs)
    read = partial(read_part, predictor, options=arguments.dataset, asked=arguments)
    in_parts = arguments.in_parts(predictor.task, arguments.data, ["predict", *sys.argv[1:]])
    with nullcontext() if together else in_parts as folder:
        if folder:

            def compute(at: int) -> None:
                forecast = predict(predictor, read(folder.parts[at]), arguments)
                writing.write_table(forecast, folder.file(at, "parquet"))

            done = folder.complete(arguments.shard, compute)
            if not arguments.only_computes(done):
                _give((pd.read_parquet(folder.file(at, "parquet")) for at in done), arguments.out)
            return
    forecast = predict(predictor, panel := read(Selection(arguments.data)), arguments, paths)
    _give([forecast], arguments.out)
    if arguments.plot:
        before = max(predictor.task.window, 3 * predictor.task.lead)
        plots.plot_forecasts(forecast, panel, before, f"{predictor.name} forecast", arguments.plot)
        log.info(f"Drew {arguments.plot}")


def _give(forecasts: Iterable["pd.DataFrame"], out: Path | None) -> None:
    from tcn_lightning import writing

    if out:
        log.info(f"Wrote {writing.write_tables(forecasts, out):,} rows to {out}")
    else:
        writing.write_delimited(forecasts, sys.stdout.buffer)


if __name__ == "__main__":
    run_command(main, to_stderr=True)
