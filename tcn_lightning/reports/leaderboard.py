"""A sweep's results, ranked and summed up. Every choice among results is made on validation."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from tcn_lightning.console import printable
from tcn_lightning.reports.tables import baseline_scores, frame_table

SHOWN_ROWS = 15
SCORES = ["val/wape", "test/wape", "test/mae", "parameters", "fit_seconds"]
GAPS = ["val/gap_low", "val/gap_high"]
GAP = "behind the best"
COSTS = {
    "results": ("run", "size"),
    "fewest parameters": ("parameters", "min"),
    "most parameters": ("parameters", "max"),
    "parameters of the best": ("parameters", "first"),
    "fit seconds of the best": ("fit_seconds", "first"),
    "median fit seconds": ("fit_seconds", "median"),
    "ms per forecast of the best": ("predict_ms", "first"),
}


@dataclass(frozen=True)
class Results:
    name: str
    table: pd.DataFrame  # results.csv
    keys: list[str]  # the columns that hold settings

    @property
    def progress(self) -> dict[str, int]:
        return {str(status): int(n) for status, n in self.table["status"].value_counts().items()}

    @property
    def finished(self) -> pd.DataFrame:
        return self.table[self.table["status"] == "finished"]

    @property
    def failures(self) -> pd.DataFrame:
        return self.table[self.table["status"] == "failed"].drop_duplicates("run")

    def boards(self) -> Iterator["Board"]:
        """One per task that has a finished result."""
        for task, rows in self.finished.groupby("task", sort=False):
            # A key that only one model has, with one value, says no more than the model does.
            within = rows.groupby("model")[self.keys].nunique(dropna=False).max()
            varied = [
                key
                for key in self.keys
                if key != "model" and max(rows[key].nunique(), within[key]) > 1
            ]
            if "experiment" in varied and rows.groupby("model")["experiment"].nunique().max() <= 1:
                varied.remove("experiment")
            yield Board(str(task), rows.sort_values("val/wape", kind="stable"), ["model", *varied])


@dataclass(frozen=True)
class Board:
    """The finished results of one task, best validation score first."""

    task: str
    rows: pd.DataFrame
    keys: list[str]  # the model, and the settings that differ

    def ranking(self) -> pd.DataFrame:
        def interval(low: float, high: float) -> str | None:
            return None if pd.isna(low) or low == high == 0 else f"{low:+.1%} to {high:+.1%}"

        gaps = [interval(*row) for row in self.rows.reindex(columns=GAPS).to_numpy()]
        return self.rows[self.keys + SCORES].assign(**{GAP: gaps} if any(gaps) else {})

    def naive(self) -> pd.DataFrame:
        """The naive forecasts, on the test points of the best result."""
        best = self.rows.iloc[0].dropna()
        wapes = baseline_scores(best, "wape")
        rows = [(name, wapes.get(name), mae) for name, mae in baseline_scores(best, "mae").items()]
        return pd.DataFrame(rows, columns=["model", "test/wape", "test/mae"])

    def over_seeds(self) -> pd.DataFrame:
        """Mean and standard deviation of the set-ups that ran with several seeds."""
        groups = self.rows.groupby([key for key in self.keys if key != "seed"], dropna=False)
        table = groups.agg(seeds=("seed", "nunique"))
        for score in ("val/wape", "test/wape"):
            table[f"{score} mean"] = groups[score].mean()
            table[f"{score} sd"] = groups[score].std()
        return table[table["seeds"] > 1].sort_values("val/wape mean").reset_index()

    def best_per(self, *keys: str) -> pd.DataFrame:
        present = [key for key in keys if key in self.keys]
        return self.rows.drop_duplicates(present).sort_values(present, key=_sortable)

    def costs(self) -> pd.DataFrame:
        rows = self.rows.assign(predict_ms=self.rows.get("predict_ms", float("nan")))
        return rows.groupby("model").agg(**COSTS).reset_index()


def _sortable(column: pd.Series) -> pd.Series:
    return column if pd.api.types.is_numeric_dtype(column) else column.astype(str)


def short_names(table: pd.DataFrame) -> pd.DataFrame:
    """`filters` for `model.filters`, where that stays unique."""
    short = [str(name).rpartition(".")[2] for name in table.columns]
    return table.set_axis(short, axis=1) if len(set(short)) == len(short) else table


def summary(results: Results) -> str:
    """What a sweep prints when it ends."""
    parts = []
    for board in results.boards():
        naive = board.naive().head(3).assign(model=lambda rows: rows["model"] + " (naive)")
        ranking = board.ranking().head(SHOWN_ROWS).astype(object)
        title = f"{printable(board.task)}, ranked on validation"
        if len(board.rows) > SHOWN_ROWS:
            title += f", best {SHOWN_ROWS} of {len(board.rows):,}"
        table = frame_table(short_names(pd.concat([ranking, naive.astype(object)])))
        if GAP in ranking:
            table += f"\nWhere the 95% interval of '{GAP}' holds 0, it may be chance."
        parts.append(f"{title}\n{table}")
    if len(results.failures):
        lines = (f"  {row.run}: {printable(row.error)}" for row in results.failures.itertuples())
        parts.append("Failed (a folder's error.txt has any traceback):\n" + "\n".join(lines))
    if "format" in results.keys:
        parts.append("Jobs of different formats began with the defaults of different releases.")
    counts = ", ".join(f"{count:,} {status}" for status, count in results.progress.items())
    return "\n\n".join([*parts, f"{len(results.table):,} results: {counts}"])
