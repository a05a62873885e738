"""A sweep's results, gathered from its run folders."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from tcn_lightning.config.overrides import spelled
from tcn_lightning.reports.bootstrap import gap_interval, read_blocks
from tcn_lightning.reports.leaderboard import EFFORT, Results, gap_columns
from tcn_lightning.runs.folder import Metrics, RunFolder
from tcn_lightning.runs.folds import named_for_a_fold
from tcn_lightning.sweeps.folder import Entry, SweepFolder
from tcn_lightning.sweeps.states import State

# Settings that change what is scored. Results that differ in one are ranked apart.
TASK_KEYS = ("path", "target", "series", "horizon", "gap", "resample", "val", "test", "stride")
ALWAYS = ("dataset", "model", "seed")
SCORES = ("test/wape", "test/mae", "test/rmse", "test/coverage80", "test/crps", *EFFORT, "epochs")
# A setting has the first of these that any of its folds has.
STATUSES = ("failed", "running", "eliminated", "interrupted", "pending", "pruned", "finished")
INNER = ("keys", "data", "blocks")  # what a row carries, and no file shows

Row = dict[str, Any]


def task_name(settings: Mapping[str, Any]) -> str:
    details = [
        f"{key}={settings[f'dataset.{key}']}" for key in TASK_KEYS if f"dataset.{key}" in settings
    ]
    if settings.get("folds"):
        details.append(f"folds={settings['folds']}")
    return " ".join([settings["dataset"], *details])


def read_history(run: RunFolder) -> pd.DataFrame:
    try:
        return pd.read_csv(run.history)
    except (OSError, ValueError):
        return pd.DataFrame()


def _metrics_at(metrics: Metrics, epoch: int) -> Metrics:
    """One result of a run: its own scores and the run's other figures."""
    general = {key: value for key, value in metrics.items() if not re.match(r"epoch\d+/", key)}
    if "not_scored" in general:
        general["not_scored"] = len(general["not_scored"])
    if not epoch:
        return general
    prefix = f"epoch{epoch}/"
    own = {key.removeprefix(prefix): x for key, x in metrics.items() if key.startswith(prefix)}
    return general | own | {"epochs": epoch, "best_epoch": epoch} if own else {}


def _rows(folder: SweepFolder, entry: Entry, state: State) -> list[Row]:
    run = folder.run(entry)
    status = state.status
    metrics = run.metrics() if status == "finished" else {}
    metrics = named_for_a_fold(metrics) if entry.fold_of else metrics
    status = "pruned" if metrics.pop("pruned", False) else status
    settings = {
        k: spelled(v) if isinstance(v, list | dict) else v for k, v in entry.settings.items()
    }
    rows = []
    for epoch, command in entry.commands.items():
        own = _metrics_at(metrics, epoch)
        row: Row = {"run": entry.name, "task": task_name(entry.settings)}
        row |= {"keys": list(settings), "data": run.held_out()}
        row["status"] = "interrupted" if status == "finished" and not own else status
        scores = ({"epochs": epoch} if epoch else {}) | own
        rows.append(row | settings | scores | {"error": state.error, "command": command})
    return rows


def _pooled(folder: SweepFolder, jobs: dict[str, Row]) -> list[Row]:
    """A row for each setting in place of those of its folds, with its final model's test scores."""
    pooled = {}
    for (name, count), folds in folder.folds_by_run().items():
        each = [jobs[run.path.name] for run in folds.runs]
        worst = min(each, key=lambda row: STATUSES.index(row["status"]))
        row = {key: each[0][key] for key in ("task", *each[0]["keys"]) if key != "fold"}
        row |= {"run": name, "status": worst["status"], "error": worst["error"]}
        row["command"] = re.sub(r" folds=\d+ fold=\d+$", "", each[0]["command"])
        if folds.finished:
            row |= folds.scores | {"blocks": folds.blocks}
            row["data"] = hashlib.sha256(str([one["data"] for one in each]).encode()).hexdigest()
        final = jobs.get(name, {})
        row |= {key: x for key, x in final.items() if key.startswith(("test/", "baseline/"))}
        pooled[name, count] = row
    return list(pooled.values())


def _gaps(table: pd.DataFrame, score: str) -> pd.DataFrame:
    """For each result, the interval of its error's gap to its task's best."""
    gaps = pd.DataFrame(float("nan"), table.index, gap_columns(score))
    # A run keeps the errors of its final weights alone.
    final = table[table["status"] == "finished"].dropna(subset=score)
    for _, rows in final.drop_duplicates(["task", "run"], keep="last").groupby("task"):
        best = rows["blocks"][rows[score].idxmin()]
        for at, blocks in rows["blocks"].items():
            gaps.loc[at] = gap_interval(blocks, best)
    return gaps


def _ordered(table: pd.DataFrame, keys: list[str], scores: list[str]) -> pd.DataFrame:
    first = ["run", "status", "task", *keys, *scores, *SCORES]
    last = ["error", "command"]
    others = [name for name in table if name not in (*first, *last, *INNER)]
    table = table.reindex(columns=[*first, *others, *last])
    for column in table.select_dtypes(float):  # whole numbers stay whole beside empty cells
        measured = "/" in column or column in ("fit_seconds", "predict_ms")
        if not measured and (table[column].dropna() % 1 == 0).all():
            table[column] = table[column].astype("Int64")
    return table


def collect(folder: SweepFolder) -> Results:
    entries = folder.entries()
    states = zip(entries, folder.states(entries), strict=True)
    jobs = [row for entry, state in states for row in _rows(folder, entry, state)]
    keys = list(dict.fromkeys([*ALWAYS, *(key for entry in entries for key in entry.settings)]))
    folded = {name for x in entries if x.fold_of for name in (x.name, x.fold_of)}
    rows = [
        row | {"blocks": read_blocks(folder.path / row["run"])}
        for row in jobs
        if row["run"] not in folded
    ]
    folds = None
    scores = ["val/wape"]
    if folded:
        scores = ["cv/wape", "val/wape"] if rows else ["cv/wape"]
        folds = _ordered(pd.DataFrame([x for x in jobs if x["run"] in folded]), keys, ["cv/wape"])
        rows = _pooled(folder, {row["run"]: row for row in jobs}) + rows
        keys.remove("fold")
    table = pd.DataFrame(rows)
    table = table.reindex(columns=table.columns.union([*scores, *INNER], sort=False))
    # A file may have grown between two launches, and scores on other points do not compare.
    data = table["data"].astype("string")
    mixed = data.notna() & (data.groupby(table["task"]).transform("nunique") > 1)
    table["task"] = table["task"].mask(mixed, table["task"] + " (data " + data.str[:6] + ")")
    table = table.join([_gaps(table, score) for score in scores])
    formats = table["run"].map({entry.name: folder.run(entry).format for entry in entries})
    if formats.nunique() > 1:  # the jobs had different defaults, which is a setting like any other
        table["format"] = formats
        keys.append("format")
    by_epoch = ["epochs"] if any(len(entry.commands) > 1 for entry in entries) else []
    table = _ordered(table, keys, scores)
    return Results(folder.path.absolute().name, table, [*keys, *by_epoch], folds)
