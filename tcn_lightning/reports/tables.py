"""Tables for the terminal."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from tcn_lightning.console import printable
from tcn_lightning.errors import listing


def show(value: Any) -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.4g}"
    return printable(str(value))


def text_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Columns of text on the left and of numbers on the right."""
    cells = [list(map(printable, header)), *([show(value) for value in row] for row in rows)]
    aligned = []
    for place, column in enumerate(zip(*cells, strict=True)):
        align = str.ljust if any(isinstance(row[place], str) for row in rows) else str.rjust
        width = max(map(len, column))
        aligned.append([align(cell, width) for cell in column])
    return "\n".join("  ".join(row).rstrip() for row in zip(*aligned, strict=True))


def frame_table(frame: pd.DataFrame) -> str:
    return text_table(list(map(str, frame.columns)), frame.astype(object).to_numpy().tolist())


def baseline_scores(metrics: Mapping[str, Any], score: str = "wape") -> dict[str, float]:
    """Each naive forecast's score, best first."""
    parts = [(key.split("/"), value) for key, value in metrics.items() if value is not None]
    scores = {key[1]: value for key, value in parts if key[0] == "baseline" and key[2] == score}
    return dict(sorted(scores.items(), key=lambda item: item[1]))


def score_table(name: str, metrics: Mapping[str, Any], run: str | None = None) -> str:
    """The model above the untrained and the naive ones. `run` is one beside forecast files."""
    scores = ("wape", "mae", "rmse")
    rows = [
        [label, *(metrics[f"{prefix}/{score}"] for score in (*scores, "coverage80"))]
        for prefix, label in {"test": name, "run": run, "untrained": "untrained"}.items()
        if label and f"{prefix}/wape" in metrics
    ]
    rows += [
        [baseline, *(metrics[f"baseline/{baseline}/{score}"] for score in scores), None]
        for baseline in baseline_scores(metrics, "mae")
    ]
    header = [f"{metrics['test/points']:,} test points", "WAPE", "MAE", "RMSE", "in 80% band"]
    notes = [*_unscored_note(metrics), *_files_note(metrics)]
    return "\n".join([text_table(header, rows), *notes])


def range_of_errors(table: pd.DataFrame) -> str:
    """Of a breakdown, such as that by hour."""
    key = table.columns[0]
    errors = table.set_index(key)["mae"]
    ends = (f"{show(errors[at])} ({key} {at})" for at in (errors.idxmin(), errors.idxmax()))
    return f"MAE by {key}: from {' to '.join(ends)}"


def _files_note(metrics: Mapping[str, Any]) -> list[str]:
    if "rows/read" not in metrics:
        return []
    notes = [f"\nScored {metrics['test/points']:,} of {metrics['rows/read']:,} rows of forecasts."]
    if (change := metrics.get("difference/mae")) is None:
        return notes
    low = metrics["difference/low"]
    high = metrics["difference/high"]
    verdict = "The period is too short for an interval."
    if low is not None:
        winner = "The run is better" if high < 0 else "The files are better"
        verdict = f"The 95% interval is {low:+.1%} to {high:+.1%}. "
        verdict += "That may be chance." if low <= 0 <= high else f"{winner} beyond chance."
    return [*notes, f"The run's MAE differs from that of the files by {change:+.1%}. {verdict}"]


def _unscored_note(metrics: Mapping[str, Any]) -> list[str]:
    if not metrics["test/points"]:
        return [
            "\nNot scored: the run of init_from has learnt these times. Evaluate on later rows."
        ]
    if not (names := metrics.get("not_scored")):
        return []
    reason = "since they lack a history or values at the times that the model has not learnt"
    return [f"\nNot scored, {reason}: {listing(map(repr, names))}."]
