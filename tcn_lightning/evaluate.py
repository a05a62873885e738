"""Backtest a run or score forecast files, beside the naive forecasts.

  python -m tcn_lightning.evaluate run=RUN data=newer.csv stride=1d out=scores
  python -m tcn_lightning.evaluate forecasts=vendor.csv data=newer.csv run=RUN out=scores

run=      a run folder or a lone .ckpt
data=     scored from the first time that the run never saw (default: its own test period)
start=    score from this time instead
stride=   steps or a duration between origins
update_every=   update the model this often, such as 7d
quantiles=      levels for forecasts.parquet beside q10, q50 and q90, such as [0.025,0.975]
total_over=, total_by=, statistic=   score totals, as predict gives them
out=      a folder for metrics.json, forecasts.parquet, the breakdowns and their pictures
shard=, parts=, hydra/launcher=   spread a large fleet over jobs, as for predict
device=   cpu (the default), gpu, auto, or one such as cuda:1
module=   import this module first, for a model, head or loss of your own
dataset.KEY=   how the file is written, such as dataset.dayfirst=true

forecasts=   score these files: a file, [list], folder, pattern or run; data= has the outcomes.
             With run=, that run forecasts the same points. Columns are found by name, or else:
forecasts.time=, .series=, .value=   the time that is forecast, the series, and the forecast
forecasts.lower=, .upper=            its 80% band
forecasts.issued=, .origin=          the time of issue, or the last known time
forecasts.lead=, .issue_at=          without such a column: 24h ahead, or at 12:00 the day before
forecasts.KEY=   how these files are written, such as forecasts.written_in=UTC
"""

import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import model_validator

from tcn_lightning.api.commands import RunArguments
from tcn_lightning.config.arguments import Paths, parse_arguments, value_of
from tcn_lightning.console import log, run_command
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.external.spec import PREFIX, ForecastSpec
from tcn_lightning.fleets.sharding import ShardedRequest
from tcn_lightning.inference.request import BacktestRequest
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.runs.outputs import PICTURE, ResultFiles, check_outputs
from tcn_lightning.settings import UserPath

if TYPE_CHECKING:
    from tcn_lightning.api.forecaster import Forecaster
    from tcn_lightning.backtest.evaluation import Evaluation
    from tcn_lightning.writing import Keep

Evaluate = Callable[["Keep | None"], "Evaluation | None"]
FILES = ResultFiles(
    {
        "metrics.json": b"baseline/persistence/wape|rows/read",
        "forecasts.parquet": b"(?s)^PAR1.*name: origin.*name: actual.*name: q90",
        "by_step.csv": b"^step,wape,",
        "by_series.csv": b"^series,target,wape,",
        "by_hour.csv": b"^hour,wape,",
        "by_weekday.csv": b"^weekday,wape,",
        "by_month.csv": b"^month,wape,",
        "calendar.png": PICTURE,
        "over_time.csv": b"^start,wape,",
        "over_time.png": PICTURE,
        "reliability.csv": b"^level,below,",
        "reliability.png": PICTURE,
    }
)
SHOWN_ROWS = 24
SHOWN_SCORES = ["wape", "mae", "rmse", "coverage80", "run/mae", "run/coverage80", "points"]
OF_BACKTESTS = "stride", "update_every", "quantiles", "total_over", "total_by"


class Arguments(RunArguments, ShardedRequest, BacktestRequest):
    run: UserPath | None = None  # type: ignore[assignment]
    data: Paths | None = None
    forecasts: Paths | None = None
    forecast_keys: dict[str, Any] = {}  # noqa: RUF012

    @property
    def needs_all_series(self) -> str | None:
        if self.forecasts:
            return "forecasts="
        return super().needs_all_series if self.data else "A backtest without data="

    @model_validator(mode="before")
    @classmethod
    def with_forecast_keys(cls, values: dict[str, Any]) -> dict[str, Any]:
        keys = {key: x for key, x in values.items() if key.startswith(PREFIX)}
        others = {key: x for key, x in values.items() if key not in keys}
        typed = {key.removeprefix(PREFIX): value_of(text) for key, text in keys.items()}
        return others | {"forecast_keys": typed}

    @model_validator(mode="after")
    def has_something_to_score(self) -> Self:
        if not self.forecasts and (self.forecast_keys or not self.run):
            raise ValueError("Name a run to backtest with run=, or files to score with forecasts=.")
        if not (self.run or self.data):
            raise ValueError("forecasts= needs the outcomes. Add data=FILE.")
        for key in OF_BACKTESTS if self.forecasts else ():
            if getattr(self, key) is not None:
                raise ValueError(f"forecasts= scores the rows of its files. Leave out {key}=.")
        return self


def _show(result: "Evaluation") -> None:
    from tcn_lightning.reports.tables import frame_table, range_of_errors

    log.info(f"\n{result.summary()}")
    breakdowns = [(result.by_step, ["step"]), (result.by_series, ["series", "target", "mase"])]
    if "rows/read" in result.metrics:
        breakdowns.append((result.over_time.astype({"start": str}), ["start"]))
    for table, keys in breakdowns:
        if table.empty:
            continue
        every = math.ceil(len(table) / SHOWN_ROWS)
        shown = table.filter([*keys, *SHOWN_SCORES])
        log.info(f"\n{frame_table(shown[every - 1 :: every])}")
        if every > 1:
            log.info(f"(one row in {every}; out= writes all {len(table):,})")
    calendar = result.by_hour, result.by_weekday, result.by_month
    if lines := [range_of_errors(table) for table in calendar if len(table) > 1]:
        log.info("\n".join(["", *lines]))


def _write(result: "Evaluation", folder: Path) -> None:
    from tcn_lightning.backtest.evaluation import TABLES
    from tcn_lightning.reports.plots import plot_reliability
    from tcn_lightning.writing import write_table

    for table in TABLES:
        write_table(getattr(result, table), folder / f"{table}.csv")
    if len(result.reliability):
        plot_reliability(result.reliability, result.names[""], folder / "reliability.png")
    if len(result.by_month):
        result.plot(folder / "calendar.png")
    result.plot_over_time(folder / "over_time.png")
    RunFolder(folder).finish(result.metrics)


def _of_run(asked: Arguments) -> tuple[Evaluate, list[Path]]:
    """What makes the evaluation, and all that it reads."""
    forecaster = _load(asked)
    inputs = asked.inputs(forecaster.task, asked.data, asked.dataset)
    check_outputs([asked.parts])
    job = asked.job("evaluate", inputs)
    return lambda keep: forecaster.backtest(asked.data, asked, keep, job), inputs


def _of_files(asked: Arguments, files: Sequence[Path]) -> tuple[Evaluate, list[Path]]:
    from tcn_lightning.reading.files.paths import paths_of
    from tcn_lightning.reading.read import files_read

    spec = ForecastSpec.parse(asked.forecast_keys, PREFIX)
    files = [x / "forecasts.parquet" if RunFolder(x).is_run else x for x in files]
    inputs = paths_of(files)
    trained = _load(asked).to_backtest(asked) if asked.run else None
    if trained:
        inputs += asked.inputs(trained.task, asked.data, asked.dataset)
    else:
        inputs += files_read(ReadingSpec.parse(asked.dataset, "dataset."), asked.data or ())

    def evaluate(keep: "Keep | None") -> "Evaluation":
        from tcn_lightning.external.scoring import score_files

        result = score_files(files, spec, asked.data, asked, trained)
        if keep:
            keep(result.forecasts)
        return result

    return evaluate, inputs


def _load(asked: Arguments) -> "Forecaster":
    # A refitted model has seen the run's test period.
    return asked.load(prefer_refit=asked.data is not None).on(asked.own_device)


def main() -> None:
    asked = parse_arguments(Arguments, __doc__, sys.argv[1:])
    evaluate, inputs = _of_files(asked, asked.forecasts) if asked.forecasts else _of_run(asked)
    from tcn_lightning.writing import TableWriter

    if not asked.out:
        if result := evaluate(None):
            _show(result)
        return
    FILES.check(asked.out, inputs)
    with FILES.writing(asked.out) as scratch:
        with TableWriter(scratch / "forecasts.parquet") as table:
            result = evaluate(table.append)
        if not result:
            return
        _show(result)
        _write(result, scratch)
        outdated = [name for name in FILES.marks if not (scratch / name).exists()]
    for name in outdated:  # an earlier result's picture, of which this one has none
        (asked.out / name).unlink(missing_ok=True)
    log.info(f"\nSaved in {asked.out}")


if __name__ == "__main__":
    run_command(main)
