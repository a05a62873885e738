"""The scores of forecast files, beside the naive forecasts and those of a run."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from tcn_lightning.backtest import evaluation as backtests
from tcn_lightning.backtest.evaluation import TABLES, Evaluation, evaluation_of, part_of
from tcn_lightning.backtest.scores import prefixed
from tcn_lightning.backtest.target import EvaluationTarget, labelled_by_ends
from tcn_lightning.backtest.timed_scores import TimedScores
from tcn_lightning.batch import Shapes
from tcn_lightning.console import log, printable
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.reading_spec import Found, ReadingSpec
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.store import shapes_of
from tcn_lightning.data.task import Origins, Task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.data.whole_task import whole_task
from tcn_lightning.errors import UserError
from tcn_lightning.external import matching
from tcn_lightning.external.difference import difference
from tcn_lightning.external.matching import REASONS, leave_out, scored_rows
from tcn_lightning.external.origins import with_origins
from tcn_lightning.external.outcomes import Outcomes
from tcn_lightning.external.rivals import VALUES, forecasts_at, naive_forecasts
from tcn_lightning.external.rows import read_forecasts
from tcn_lightning.external.spec import ForecastSpec
from tcn_lightning.inference.request import BacktestRequest
from tcn_lightning.reading.files.concat import Source
from tcn_lightning.reading.read import read_for, read_panel
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.runs.folder import Metrics
from tcn_lightning.writing import Keep

NAME = "forecasts"
OF_THE_RUN = ["wape", "mae", "rmse", "bias", "coverage80"]  # its columns in the breakdowns
WITH_HISTORY = 0.9  # the share of points that the naive forecasts must reach


def score_files(
    source: Source,
    spec: ForecastSpec,
    data: "Source | None",
    asked: BacktestRequest,
    trained: TrainedModel | None,
) -> Evaluation:
    """With a `trained` model, only the points that both forecast count."""
    if trained:
        return _beside_run(source, spec, data, asked, trained)
    assert data is not None
    reading = ReadingSpec.parse({"sample": None} | asked.dataset, "dataset.")
    panel = read_panel(data, reading)
    for note in panel.notes[1:]:  # the first only names the time column
        log.info(f"note: {printable(note)}")
    by_ends = panel.found.ends and not reading.needs_starts
    rows = _matched(source, spec, Outcomes(panel, by_ends, reading.series), asked)
    points = scored_rows(rows, panel)
    # The naive forecasts need a task, whose horizon spans the leads of the files.
    leads = points["step"] - points["origin_step"]
    lengths = DatasetSpec(gap=int(leads.min()) - 1, horizon=int(np.ptp(leads)) + 1, screen=False)
    task = whole_task(replace(panel, found=Found(ends=by_ends)), lengths)
    first = max(int(points["origin_step"].min()), 0)
    extended = TaskData.of(panel.extended(task.lead), task)
    return _evaluation(rows, extended, first, shapes_of(task), asked, None)


def _beside_run(
    source: Source,
    spec: ForecastSpec,
    data: "Source | None",
    asked: BacktestRequest,
    trained: TrainedModel,
) -> Evaluation:
    task = trained.task
    given = None if data is None else read_for(task, data, asked.dataset)
    panel, origins = backtests.unseen_period(trained, given, asked)
    if given:  # with the last rows, which may have only covariates
        panel = given.at(given.seconds >= panel.seconds[0])
    extended = backtests.backtest_data(trained, panel.extended(task.lead), origins)
    panel = extended.panel
    outcomes = Outcomes(panel, labelled_by_ends(task), task.spec.series, task)
    rows = _matched(source, spec, outcomes, asked)
    rows["origin_step"] = rows["run_origin_step"]
    reason = "before_start" if asked.start else "learnt_by_run"
    leave_out(rows, {reason: _is_outside(rows, origins, panel)})
    points = scored_rows(rows, panel)
    values = forecasts_at(trained.predictor, extended, points)
    rows = rows.join(pd.DataFrame(values, points.index, VALUES).add_prefix("run/"))
    leave_out(rows, {"beyond_run": rows["run/forecast"].isna()})
    name = trained.config["name"]
    return _evaluation(rows, extended, origins.first, trained.model.shapes, asked, name)


def _is_outside(rows: pd.DataFrame, origins: Origins, panel: Panel) -> pd.Series:
    """Some series have a test part of their own."""
    own = {name: (first, end) for name, first, end in origins.own}
    limits = np.array([own.get(name, origins[:2]) for name in panel.series])[rows["row"]]
    return (rows["origin_step"] < limits[:, 0]) | (rows["step"] >= limits[:, 1])


def _matched(
    source: Source, spec: ForecastSpec, outcomes: Outcomes, asked: BacktestRequest
) -> pd.DataFrame:
    panel = outcomes.panel
    if panel.day_vectors:
        raise UserError(
            "Forecast files are scored step by step. Leave out dataset.day_vectors, or a run= that "
            "was trained with it."
        )
    rows = with_origins(read_forecasts(source, spec, outcomes), spec, outcomes)
    rows = matching.with_outcomes(rows, panel)
    if asked.start:
        start = panel.cadence.instant(asked.start, "start")
        leave_out(rows, {"before_start": rows["seconds"] < start})
    matching.warn_of_a_shift(scored_rows(rows, panel), panel)
    return rows


def _evaluation(
    rows: pd.DataFrame,
    data: TaskData,
    first: int,
    shapes: Shapes,
    asked: BacktestRequest,
    run: str | None,
) -> Evaluation:
    """`first` is the origin up to which the MASE takes its scale."""
    task = data.task
    panel = data.panel
    points = scored_rows(rows, panel)
    for sentence in matching.explanations(rows, panel):
        log.warning(f"Not scored: {sentence}")
    target = EvaluationTarget(data, first, asked)
    ahead = points["step"] - points["origin_step"] - 1 - task.gap
    places = np.stack([points["row"], points["column"], ahead, points["step"]])
    actual = points["actual"].to_numpy()

    def scores_of(values: Array) -> TimedScores:
        scores = target.scores()
        scores.add_points(places, np.where(np.isnan(values[:, 3]), np.nan, actual), values)
        return scores

    naive = {name: scores_of(x) for name, x in _naive_forecasts(data, shapes, points, run)}
    theirs = points.reindex(columns=VALUES)
    theirs = theirs.fillna({"q50": theirs["forecast"], "mean": theirs["forecast"]})

    def evaluation(name: str, scores: TimedScores) -> Evaluation:
        def replay(keep: Keep) -> None:
            keep(_table(rows, panel))

        return evaluation_of([part_of(target, scores, naive)], name, task, asked, replay)

    result = evaluation(NAME, scores_of(theirs.to_numpy()))
    counts = rows["status"].value_counts()
    metrics: Metrics = result.metrics | {"test/crps": None, "rows/read": len(rows)}
    metrics |= {f"rows/{reason}": int(counts[reason]) for reason in REASONS}
    if unforecast := metrics.pop("not_scored", None):
        log.warning(f"{len(unforecast):,} of the data's series have no forecast that is scored.")
    tables = {name: getattr(result, name) for name in TABLES if name != "reliability"}
    names = dict(result.names)
    if run:
        ours = evaluation(run, scores_of(points[[f"run/{x}" for x in VALUES]].to_numpy()))
        scores = {key.removeprefix("test/"): x for key, x in ours.metrics.items() if "test/" in key}
        metrics |= prefixed("run", scores | {"crps": None}) | _difference(points, task)
        for name, table in tables.items():
            tables[name] = table.join(getattr(ours, name)[OF_THE_RUN].add_prefix("run/"))
        names = {"": NAME, "run/": run} | names
    tables = {name: x[x["points"] > 0].reset_index(drop=True) for name, x in tables.items()}
    if "origin" not in rows:
        tables["by_step"] = tables["by_step"][:0]
    return replace(result, metrics=metrics, names=names, reliability=_reliability(points), **tables)


def _naive_forecasts(
    data: TaskData, shapes: Shapes, points: pd.DataFrame, run: str | None
) -> Iterator[tuple[str, Array]]:
    if run:
        yield from naive_forecasts(data, shapes, points)
        return
    cycle = next(iter(data.task.periods), 1)
    known = points["origin_step"] + 1 - data.panel.first_measured[points["row"]] >= cycle
    if not known.all():
        effect = "they leave those out" if known.mean() >= WITH_HISTORY else "there are none"
        log.warning(
            f"The data lacks the history of {(~known).sum():,} points for the naive forecasts, so "
            f"{effect}. Give data that begins some weeks earlier."
        )
    if known.mean() >= WITH_HISTORY:
        points = points.assign(origin_step=points["origin_step"].where(known, -1))
        # The constant is the median of a training part, and here there is none.
        yield from (x for x in naive_forecasts(data, shapes, points) if x[0] != "constant")


def _difference(points: pd.DataFrame, task: Task) -> Metrics:
    ours, theirs = ((points[x] - points["actual"]).abs() for x in ("run/forecast", "forecast"))
    block = max(task.lead, round(task.cadence.per_day))
    return prefixed("difference", difference(ours, theirs, points["step"], block))


def _reliability(points: pd.DataFrame) -> pd.DataFrame:
    shares = []
    for name, quantiles in points.filter(regex=r"^q\d").items():
        misses = (points["actual"] - quantiles).dropna()
        shares.append([float(name[1:]) / 100, (misses < 0).mean(), (misses <= 0).mean()])
    return pd.DataFrame(sorted(shares), columns=["level", "below", "at_or_below"])


def _table(rows: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """All rows, with the first columns of a backtest."""
    times = {"time": panel.cadence.index(rows["seconds"].to_numpy(), panel.zone)}
    if "origin" in rows:
        times["origin"] = panel.cadence.index(rows["origin"].to_numpy(), panel.zone)
    first = ["series", "target", "origin", "time", "actual", "forecast", "q10", "q50", "q90"]
    others = rows.filter(regex=r"^(q\d|mean|run/)").columns.drop(first, errors="ignore")
    return rows.assign(**times).reindex(columns=[*first, *others, "status", "file", "line"])
