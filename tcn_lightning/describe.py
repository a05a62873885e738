"""Print what is understood of a dataset, with its gaps and repairs. Nothing is trained.

    python -m tcn_lightning.describe dataset=file dataset.path=load.csv plot=data.png
plot= also draws the series with their gaps and parts: .png, .svg or .pdf.
autocorrelation= draws the partial autocorrelation of the training part, in the same formats.
out= writes all series as they were read, with gaps unfilled: .parquet, .csv or .tsv.
It takes the same settings as `train`; `python -m tcn_lightning.train --cfg job` lists them.
"""

import os
import sys
from pathlib import Path

import hydra
from omegaconf import DictConfig

from tcn_lightning.config.defaults import CONF
from tcn_lightning.config.launch import split_arguments
from tcn_lightning.config.overrides import plain, short_errors
from tcn_lightning.console import exit_on_user_error, log, run_command
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.task import Task, define_task
from tcn_lightning.datasets.loading import dataset_files, load_panel
from tcn_lightning.errors import UserError
from tcn_lightning.reading.cells.roles import NoTargetError
from tcn_lightning.reading.read import files_read, read_all_series
from tcn_lightning.reports.data_table import data_table
from tcn_lightning.reports.description import describe
from tcn_lightning.runs.outputs import check_outputs
from tcn_lightning.settings import expanded
from tcn_lightning.writing import check_table_path, write_tables


@exit_on_user_error()  # before Hydra adds a line of its own
def describe_dataset(config: DictConfig, files: dict[str, Path]) -> None:
    def show(panel: Panel, task: Task | None = None) -> None:
        log.info(describe(panel, task))
        if plot := files.get("plot"):
            from tcn_lightning.reports.data_plot import plot_data

            plot_data(panel, task, plot)
            log.info(f"Drew {plot}")
        if task and (plot := files.get("autocorrelation")):
            from tcn_lightning.reports.autocorrelation import plot_autocorrelation

            plot_autocorrelation(panel, task, plot)
            log.info(f"Drew {plot}")

    def read(spec: DatasetSpec) -> Panel:
        panel = load_panel(spec)
        if out:
            parts = read_all_series(dataset_files(spec), spec.reading(), panel)
            rows = write_tables(map(data_table, parts), out)
            log.info(f"Wrote {rows:,} rows to {out}")
        return panel

    spec = DatasetSpec.parse(plain(config)["dataset"], "dataset.")
    if out := files.get("out"):
        check_table_path(out)
    check_outputs(files.values(), files_read(spec, dataset_files(spec)))
    try:
        panel = read(spec)
    except NoTargetError:
        show(read(spec.model_copy(update={"target": ("*",)})))
        log.info("\nAll columns of numbers are shown as targets. Choose with dataset.target.")
        return
    try:
        task = define_task(panel, spec)
    except UserError:
        show(panel)
        raise
    show(task.with_its_series(panel), task)


def main() -> None:
    own = [word for word in sys.argv[1:] if word.startswith(("plot=", "autocorrelation=", "out="))]
    files = {key: expanded(path) for key, path in (word.split("=", 1) for word in own)}
    flags, overrides = split_arguments([word for word in sys.argv[1:] if word not in own])
    if {"-h", "--help"} & set(flags):
        print(__doc__)
        return
    os.environ["HYDRA_FULL_ERROR"] = "1"
    sys.argv[1:] = [*flags, *overrides, "hydra.run.dir=."]  # so that no folder is made
    with short_errors():
        hydra.main(str(CONF), "config", version_base="1.3")(
            lambda config: describe_dataset(config, files)
        )()


if __name__ == "__main__":
    run_command(main)
