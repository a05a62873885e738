"""Show what a run's forecasts depend on, as pictures and the tables behind them.

  python -m tcn_lightning.explain run=RUN

run=      a run folder or a lone .ckpt
data=     explain on this file (default: the run's own test period)
series=   whose attention is shown (default: the first)
origin=   the last known time of the forecast whose attention is shown (default: the first);
          latest is the forecast of predict
out=      a folder (default: explain/ in the run's folder)
logger=   wandb or none (default: as the run was trained; none for a lone .ckpt)
module=   import this module first, for a model, head or loss of your own
dataset.KEY=   how the file is written, such as dataset.dayfirst=true
"""

import sys
from pathlib import Path
from typing import Any, Literal

from tcn_lightning.api.commands import RunArguments
from tcn_lightning.config.arguments import Paths, parse_arguments
from tcn_lightning.config.run import LoggerSettings
from tcn_lightning.console import log, run_command
from tcn_lightning.errors import listing
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.runs.outputs import PICTURE, ResultFiles
from tcn_lightning.settings import UserPath

SHOWN_ROWS = 8


class Arguments(RunArguments):
    data: Paths | None = None
    series: str | None = None
    origin: str | None = None
    out: UserPath | None = None
    logger: Literal["wandb", "none"] | None = None
    dataset: dict[str, Any] = {}  # noqa: RUF012


def logger_of(run: Path, wanted: str | None) -> LoggerSettings:
    """The run's project and mode, but never its entity: the folder may be someone else's."""
    stored = (RunFolder(run).stored_config() or {}).get("logger", {})
    kept = {key: stored[key] for key in ("project", "mode") if key in stored}
    return LoggerSettings.parse(kept | {"name": wanted or stored.get("name", "none")}, "logger.")


def main() -> None:
    arguments = parse_arguments(Arguments, __doc__, sys.argv[1:])
    forecaster = arguments.load(prefer_refit=arguments.data is not None)
    trained = forecaster.trained
    from tcn_lightning.explanations.explain import HEADINGS
    from tcn_lightning.explanations.importance import holes
    from tcn_lightning.explanations.plots import DRAWERS, plot_explanation
    from tcn_lightning.reports.tables import frame_table
    from tcn_lightning.training.loggers import tracked
    from tcn_lightning.writing import write_table

    run = arguments.run
    data = arguments.data
    out = arguments.out or (run if run.is_dir() else run.parent) / "explain"
    marks = {f"{name}.csv": f"^{heading}".encode() for name, heading in HEADINGS.items()}
    files = ResultFiles(marks | {f"{name}.png": PICTURE for name in DRAWERS})
    files.check(out, arguments.inputs(trained.task, data, arguments.dataset))
    logger = logger_of(run, arguments.logger)
    result = forecaster.explanation(data, arguments.dataset, arguments.series, arguments.origin)
    tables = result.tables
    with files.writing(out) as scratch:
        for name, table in tables.items():
            write_table(table, scratch / f"{name}.csv")
        drawn = plot_explanation(tables, result.panel, result.series, scratch)
    pictures = {name: out / path.name for name, path in drawn.items()}

    size, gaps = holes(tables["receptive_field"])
    spans = listing(f"{gap[0]} to {gap[-1]}" if len(gap) > 1 else gap[0] for gap in gaps)
    unseen = f"holes {spans} steps before the origin" if gaps else "no holes"
    log.info(f"Receptive field: {size:,} steps, with {unseen}")
    log.info(f"\n{frame_table(tables['lags'].nlargest(SHOWN_ROWS, 'importance'))}")
    log.info(f"\n{frame_table(tables['inputs'].head(SHOWN_ROWS))}\n")
    label = f"{trained.config['name']} {trained.task.spec.name} explained"
    with tracked(logger, out, {"model": trained.config}, label, None, "explain") as tracker:
        if tracker:
            # A table is an artifact there, and none of those holds the user's readings.
            shown = {
                k: x.drop(columns=["actual", "pit"], errors="ignore") for k, x in tables.items()
            }
            tracker.show(pictures, {f"{name}_table": table for name, table in shown.items()})
    log.info(f"Saved in {out}: {listing((path.name for path in pictures.values()), 9)}, and CSVs")


if __name__ == "__main__":
    run_command(main)
