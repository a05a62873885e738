"""Pairing a sweep's results with those of another sweep or of a publication, by their settings."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tcn_lightning.config.run import Config, flatten
from tcn_lightning.data.reading_spec import Dialect, ReadingSpec
from tcn_lightning.errors import UserError, listing
from tcn_lightning.reading.cells.numbers import parse_numbers
from tcn_lightning.reading.cells.table import Table, as_text
from tcn_lightning.reading.read import read_table
from tcn_lightning.reports.comparison import Comparison
from tcn_lightning.reports.leaderboard import Results
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.sweeps.folder import SweepFolder

PUBLISHED = Path(__file__).parent / "published" / "demand_grid.csv.gz"
OTHER_NAMES = {"test_wape": "test/wape", "gpu_seconds": "fit_seconds", "seconds": "fit_seconds"}


def read_results(path: Path) -> pd.DataFrame:
    """A results.csv, or any table with a row of settings and a test WAPE for each result."""
    if not path.exists():
        raise UserError(f"There is no {path}. Give a table of results or a sweep folder.")
    try:
        return _results_in(read_table(path, ReadingSpec()))
    except UserError as error:
        if error.key:  # a report takes none of the reader's keys
            raise UserError(error.cause, "Correct the file.") from error
        raise


def _results_in(table: Table) -> pd.DataFrame:
    columns = {}
    for place, written in enumerate(table.names):
        name = "_".join(written.lower().split())
        name = OTHER_NAMES.get(name, name)
        if name in ("test/wape", "fit_seconds"):
            columns[name] = pd.Series(parse_numbers(table, place, Dialect()))
        else:
            columns[name] = pd.Series(as_text(table.columns[place]).to_pylist()).replace("", None)
    if "test/wape" not in columns:
        raise UserError(
            f"{table.source} needs a column test_wape or test/wape, and has {listing(table.names)}."
        )
    return pd.DataFrame(columns)


def _plain(value: Any) -> str | None:
    """One spelling for 32 and 32.0, and for [1,2] and '1 2'."""
    if not isinstance(value, list) and pd.isna(value):
        return None
    words = re.findall(r"[^\s,\[\]']+", str(value).lower())
    with suppress(ValueError):
        words = [f"{float(word):.12g}" for word in words]
    return " ".join(words)


def _config_of(folder: SweepFolder, run: str) -> Config:
    return flatten(RunFolder(folder.path / run).stored_config() or {})


def ran_published_grid(results: Results) -> bool:
    experiments = results.finished.get("experiment", ())
    return any(re.fullmatch(r"(tcn|tcn_best|lstm)_(ree|ev)", str(name)) for name in experiments)


def _settings(folder: SweepFolder, results: Results, theirs: pd.DataFrame) -> pd.DataFrame:
    """Our value for each of their columns that names a setting, be it one that we did not sweep."""
    ours = results.finished
    configs = {run: _config_of(folder, run) for run in ours["run"].unique()}
    stored = pd.DataFrame([configs[run] for run in ours["run"]], index=ours.index, dtype=object)
    # Among our own results, the epochs may be where early stopping ended.
    listed = {*results.keys, "task", *(() if "run" in theirs else ("epochs",))} - {"experiment"}
    found = {}
    for name in theirs.columns:
        keys = [key for key in (name, f"model.{name}", f"dataset.{name}") if key in stored]
        if name in listed and name not in stored:
            found[name] = ours[name]
        elif keys and ("run" not in theirs or keys[0] == name):
            found[name] = stored[keys[0]]
    return pd.DataFrame(found, index=ours.index).map(_plain)


def match(folder: SweepFolder, results: Results, theirs: pd.DataFrame, name: str) -> Comparison:
    """An empty cell of theirs fits any value. Results that fit equally are averaged."""
    theirs = theirs.dropna(subset="test/wape")
    theirs = theirs[theirs["status"] == "finished"] if "status" in theirs else theirs
    settings = _settings(folder, results, theirs)
    others = theirs[settings.columns].map(_plain)
    # What is fixed on each side, to different values, is what the comparison is about.
    apart = [
        key
        for key in settings.columns.difference(["dataset", "task"])
        if settings[key].nunique() == others[key].nunique() == 1
        and set(settings[key].dropna()) != set(others[key].dropna())
    ]
    settings = settings.drop(columns=apart)
    others = others.drop(columns=apart)
    cells = others.to_numpy(object)
    empty = others.isna().to_numpy(bool)
    figures = theirs.reindex(columns=["test/wape", "fit_seconds"]).astype(float)
    fits = (((cells == row) | empty).all(1) for row in settings.to_numpy(object))
    means = np.array([figures[fit].mean() for fit in fits]).reshape(-1, 2)
    pairs = results.finished[["run", "task", *results.keys, "test/wape", "fit_seconds"]].assign(
        their_wape=means[:, 0], their_seconds=means[:, 1]
    )
    pairs = pairs[pairs["test/wape"].notna() & (pairs["their_wape"] > 0) & bool(settings.size)]
    pairs = pairs.assign(ratio=pairs["test/wape"] / pairs["their_wape"])
    return Comparison(name, pairs, list(settings.columns), apart)
