"""A sweep's results, gathered from its run folders."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from tcn_lightning.config.overrides import spelled
from tcn_lightning.reports.bootstrap import gap_interval, read_blocks
from tcn_lightning.reports.leaderboard import GAPS, Results
from tcn_lightning.runs.folder import Metrics, RunFolder
from tcn_lightning.sweeps.folder import Entry, SweepFolder
from tcn_lightning.sweeps.states import State

# Settings that change what is scored. Results that differ in one are ranked apart.
TASK_KEYS = ("path", "target", "series", "horizon", "gap", "resample", "val", "test", "stride")
ALWAYS = ("dataset", "model", "seed")
SCORES = ("val/wape", "test/wape", "test/mae", "test/rmse", "parameters", "fit_seconds", "epochs")


def task_name(settings: Mapping[str, Any]) -> str:
    details = [
        f"{key}={settings[f'dataset.{key}']}" for key in TASK_KEYS if f"dataset.{key}" in settings
    ]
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


def _rows(folder: SweepFolder, entry: Entry, state: State) -> list[dict[str, Any]]:
    run = folder.run(entry)
    status = state.status
    metrics = run.metrics() if status == "finished" else {}
    status = "pruned" if metrics.pop("pruned", False) else status
    settings = {
        k: spelled(v) if isinstance(v, list | dict) else v for k, v in entry.settings.items()
    }
    rows = []
    for epoch, command in entry.commands.items():
        own = _metrics_at(metrics, epoch)
        row = {"run": entry.name, "task": task_name(entry.settings)}
        row["status"] = "interrupted" if status == "finished" and not own else status
        scores = ({"epochs": epoch} if epoch else {}) | own
        rows.append(row | settings | scores | {"error": state.error, "command": command})
    return rows


def _gaps(folder: SweepFolder, table: pd.DataFrame) -> pd.DataFrame:
    """For each result, the interval of its validation error's gap to its task's best."""
    gaps = pd.DataFrame(float("nan"), table.index, GAPS)
    if "val/wape" not in table:
        return gaps
    # A run keeps the errors of its final weights alone.
    final = table[table["status"] == "finished"].dropna(subset="val/wape")
    for _, rows in final.drop_duplicates("run", keep="last").groupby("task"):
        best = read_blocks(folder.path / rows["run"][rows["val/wape"].idxmin()])
        for at, run in rows["run"].items():
            gaps.loc[at] = gap_interval(read_blocks(folder.path / run), best)
    return gaps


def collect(folder: SweepFolder) -> Results:
    entries = folder.entries()
    states = zip(entries, folder.states(entries), strict=True)
    table = pd.DataFrame([row for entry, state in states for row in _rows(folder, entry, state)])
    # A file may have grown between two launches, and scores on other points do not compare.
    data = table["run"].map({e.name: folder.run(e).held_out() for e in entries}).astype("string")
    mixed = data.notna() & (data.groupby(table["task"]).transform("nunique") > 1)
    table["task"] = table["task"].mask(mixed, table["task"] + " (data " + data.str[:6] + ")")
    table[GAPS] = _gaps(folder, table)
    keys = list(dict.fromkeys([*ALWAYS, *(key for entry in entries for key in entry.settings)]))
    formats = table["run"].map({entry.name: folder.run(entry).format for entry in entries})
    if formats.nunique() > 1:  # the jobs had different defaults, which is a setting like any other
        table["format"] = formats
        keys.append("format")
    first = ["run", "status", "task", *keys, *SCORES]
    last = ["error", "command"]
    table = table.reindex(columns=[*first, *(c for c in table if c not in first + last), *last])
    for column in table.select_dtypes(float):  # whole numbers stay whole beside empty cells
        measured = "/" in column or column in ("fit_seconds", "predict_ms")
        if not measured and (table[column].dropna() % 1 == 0).all():
            table[column] = table[column].astype("Int64")
    by_epoch = ["epochs"] if any(len(entry.commands) > 1 for entry in entries) else []
    return Results(folder.path.absolute().name, table, [*keys, *by_epoch])
