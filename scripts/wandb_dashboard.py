"""Lay out a W&B workspace for this project's runs. Needs the `dashboard` extra and a login.

python scripts/wandb_dashboard.py ENTITY [--project tcn-lightning] [--sweep demand_grid]
"""

import argparse
from typing import Any

from tcn_lightning.console import run_command
from tcn_lightning.errors import UserError, import_extra
from tcn_lightning.training.tracking import logged_in

AXES = (
    *("dataset.window", "model.kernel_size", "model.blocks", "model.filters"),
    *("model.layers", "model.units", "dataset.batch_size", "model.learning_rate"),
)


def dashboard(entity: str, project: str, sweep: str | None) -> Any:
    panels = import_extra("wandb_workspaces.reports.v2", "dashboard")
    layout = import_extra("wandb_workspaces.workspaces", "dashboard")
    setting, result = panels.Config, panels.SummaryMetric
    columns = [*map(setting, AXES), result("val/wape"), result("test/wape")]
    comparison = [
        panels.ParallelCoordinatesPlot(
            title="Settings and error",
            columns=[panels.ParallelCoordinatesPlotColumn(metric=column) for column in columns],
        ),
        *(
            panels.BarPlot(
                title=f"Test WAPE by {title}",
                metrics=["test/wape"],
                groupby=setting(key),
                groupby_aggfunc="median",
                groupby_rangefunc="minmax",
            )
            for title, key in (("window", "dataset.window"), ("model", "model.name"))
        ),
        panels.ScatterPlot(title="Error and time", x=result("fit_seconds"), y=result("test/wape")),
    ]
    curves = [panels.LinePlot(x="epoch", y=[key]) for key in ("train/loss", "val/loss", "val/wape")]
    results = [
        panels.MediaBrowser(media_keys=["forecast"]),
        panels.WeavePanelSummaryTable(table_name="results"),
    ]
    sections = {"Comparison": comparison, "Training": curves, "Results": results}
    return layout.Workspace(
        entity=entity,
        project=project,
        name=sweep or "Forecasters",
        sections=[layout.Section(name=n, panels=p, is_open=True) for n, p in sections.items()],
        runset_settings=layout.RunsetSettings(
            filters=[layout.Metric("Group") == sweep] if sweep else []
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("entity")
    parser.add_argument("--project", default="tcn-lightning")
    parser.add_argument("--sweep", help="show only the runs of this sweep folder's name")
    arguments = parser.parse_args()
    if not logged_in():
        raise UserError("A dashboard lives online. Run `wandb login` first.")
    workspace = dashboard(arguments.entity, arguments.project, arguments.sweep)
    try:
        workspace.save()
    except Exception as error:
        raise UserError(f"W&B did not save the dashboard ({error}). Check the entity.") from error


if __name__ == "__main__":
    run_command(main)
