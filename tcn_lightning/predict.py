"""Forecast past the end of a file.

  python -m tcn_lightning.predict run=RUN data=latest.csv out=forecast.csv

run=      a run folder, a lone .ckpt, or an exported .onnx, which starts far sooner
data=     recent history, as a file, [list], folder or pattern;
          rows with an empty target supply the covariates known in advance
out=      .csv, .tsv or .parquet (default: CSV on standard output)
quantiles=   levels to give beside q10, q50 and q90, such as [0.025,0.975]
samples=  add this many sample paths, from an autoregressive model; seed= chooses them
allow_missing=true   go without the covariates that are missing, such as a failed weather feed
plot=     also draw the forecast: .png, .svg or .pdf
module=   import this module first, for a model of your own
dataset.KEY=   how the file is written, such as dataset.dayfirst=true, or dataset.join=[weather.csv]
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tcn_lightning.config.arguments import Paths, parse_arguments
from tcn_lightning.config.run import Levels
from tcn_lightning.console import log, run_command
from tcn_lightning.errors import UserError
from tcn_lightning.forecasting.arguments import AskedPaths, RunArguments, refuse_overwriting

if TYPE_CHECKING:
    from tcn_lightning.forecasting.ahead import SamplePaths
    from tcn_lightning.forecasting.predictor import Predictor


class Arguments(RunArguments, AskedPaths):
    data: Paths
    out: Path | None = None
    plot: Path | None = None
    quantiles: Levels | None = None
    allow_missing: bool = False
    dataset: dict[str, Any] = {}  # noqa: RUF012

    def predictor(self) -> tuple["Predictor", "SamplePaths | None"]:
        if not self.exported:
            trained = self.load().giving(self.quantiles)
            from tcn_lightning.forecasting.sampling import sample_paths

            paths = partial(sample_paths, trained, self.samples, self.seed)
            return trained, paths if self.samples else None
        if self.samples:
            raise UserError("An ONNX file draws no samples. Give the run that it came from.")
        from tcn_lightning.forecasting.exported import Exported

        model = Exported.load(self.run.expanduser())
        return model if self.quantiles is None else replace(model, quantiles=self.quantiles), None


def main() -> None:
    arguments = parse_arguments(Arguments, __doc__, sys.argv[1:])
    for source in (*arguments.data, arguments.run):
        refuse_overwriting(source, arguments.out)
    from tcn_lightning.forecasting.ahead import forecast_ahead
    from tcn_lightning.forecasting.new_data import read_for
    from tcn_lightning.reports import tables

    if arguments.out:
        tables.check_table_path(arguments.out)
    if arguments.plot:
        from tcn_lightning.reports import plots

        plots.check_plot_path(arguments.plot)
    trained, paths = arguments.predictor()
    panel = read_for(trained, arguments.data, arguments.dataset)
    forecast = forecast_ahead(trained, panel, arguments.allow_missing, paths)
    if arguments.out:
        tables.write_table(forecast, arguments.out)
        log.info(f"Wrote {len(forecast):,} rows to {arguments.out}")
    else:
        sys.stdout.buffer.write(tables.delimited(forecast).encode())
    if arguments.plot:
        before = max(trained.task.window, 3 * trained.task.lead)
        plots.plot_forecasts(forecast, panel, before, f"{trained.name} forecast", arguments.plot)
        log.info(f"Drew {arguments.plot}")


if __name__ == "__main__":
    run_command(main, to_stderr=True)
