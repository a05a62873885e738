"""A sweep's results, ranked and summed up. The test part has no say in any choice."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from tcn_lightning.console import printable
from tcn_lightning.reports.effects import NOISE, effects
from tcn_lightning.reports.tables import baseline_scores, frame_table

SHOWN_ROWS = 15
EFFORT = ["steps", "origins", "receptive_field", "parameters", "fit_seconds"]
GAP = "behind the best"
# What keeps a row within the width of a screen.
HEADINGS = {"receptive_field": "field", "parameters": "weights", "fit_seconds": "seconds"}
HEADINGS |= {f"{part}/coverage80": "in band" for part in ("test", "cv")}
HEADINGS |= {f"{part}/crps": "CRPS" for part in ("test", "cv")}
COSTS = {
    "results": ("run", "size"),
    "fewest parameters": ("parameters", "min"),
    "most parameters": ("parameters", "max"),
    "parameters of the best": ("parameters", "first"),
    "fit seconds of the best": ("fit_seconds", "first"),
    "median fit seconds": ("fit_seconds", "median"),
    "ms per forecast of the best": ("predict_ms", "first"),
}


def gap_columns(score: str) -> list[str]:
    return [score.replace("wape", end) for end in ("gap_low", "gap_high")]


@dataclass(frozen=True)
class Results:
    name: str
    table: pd.DataFrame  # results.csv
    keys: list[str]  # the columns that hold settings
    folds: pd.DataFrame | None = None  # folds.csv: the trainings behind the pooled results

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"results": self.table} | ({} if self.folds is None else {"folds": self.folds})

    @property
    def progress(self) -> dict[str, int]:
        return {str(status): int(n) for status, n in self.table["status"].value_counts().items()}

    @property
    def finished(self) -> pd.DataFrame:
        return self.table[self.table["status"] == "finished"]

    @property
    def failures(self) -> pd.DataFrame:
        jobs = self.table
        if self.folds is not None:
            jobs = pd.concat([self.folds, jobs[jobs["folds"].isna()]])
        return jobs[jobs["status"] == "failed"].drop_duplicates("run")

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
            score = "cv/wape" if "cv/wape" in rows and rows["folds"].notna().any() else "val/wape"
            yield Board(
                str(task), rows.sort_values(score, kind="stable"), ["model", *varied], score
            )


@dataclass(frozen=True)
class Board:
    """The finished results of one task, the best first."""

    task: str
    rows: pd.DataFrame
    keys: list[str]  # the model, and the settings that differ
    score: str  # which ranks them

    @property
    def folded(self) -> bool:
        return self.score == "cv/wape"

    @property
    def judge(self) -> str:
        return "its folds" if self.folded else "validation"

    def chosen(self) -> list[str]:
        """The runs that the folds rank, the best first."""
        return list(self.rows.dropna(subset=self.score)["run"]) if self.folded else []

    @property
    def rivals(self) -> pd.DataFrame:
        """Without naive forecasts that trail all networks, and so would dwarf their differences."""
        rows = self.rows.dropna(subset=self.score)
        networks = rows[self.score][rows["parameters"].fillna(0) > 0]
        return rows[rows[self.score] <= networks.max()] if len(networks) > 1 else rows

    def gaps(self) -> pd.DataFrame:
        return self.rows[gap_columns(self.score)]

    def ranking(self) -> pd.DataFrame:
        """Without the columns that no row has."""
        part = "cv" if self.folded else "test"
        band = [f"{part}/coverage80", f"{part}/crps"]
        scores = [*band, "test/wape"] if self.folded else ["test/wape", *band]
        behind = [_in_words(*row) for row in self.gaps().to_numpy()[1:]]
        rows = self.rows.assign(**{GAP: [None, *behind]})
        table = rows.reindex(columns=[*self.keys, self.score, GAP, *scores, "test/mae", *EFFORT])
        return table.dropna(axis=1, how="all").rename(columns=HEADINGS)

    def naive(self) -> pd.DataFrame:
        """The naive forecasts, on the points of the best result."""
        best = self.rows.iloc[0].dropna()
        pooled = {key[3:]: value for key, value in best.items() if key.startswith("cv/baseline/")}
        scores = {
            "cv/wape": baseline_scores(pooled),
            "test/wape": baseline_scores(best),
            "test/mae": baseline_scores(best, "mae"),
        }
        table = pd.DataFrame({name: pd.Series(x) for name, x in scores.items() if x})
        return table.sort_values(list(table)).rename_axis("model").reset_index()

    def by_fold(self) -> pd.DataFrame:
        folds = self.rows.filter(regex=r"^cv/fold\d+$").dropna(axis=1, how="all")
        return self.rows[self.keys].join(folds)

    def effects(self) -> pd.DataFrame:
        return effects(self.rivals, self.keys, self.score)

    def unequal(self) -> str | None:
        """A warning, if the settings gave some results more training than others."""
        differing = [name for name in ("steps", "origins") if self.rows[name].nunique() > 1]
        if not differing:
            return None
        return f"These results differ in their {' and '.join(differing)}, and more may win."

    def over_seeds(self) -> pd.DataFrame:
        """Mean and standard deviation of the set-ups that ran with several seeds."""
        groups = self.rows.groupby([key for key in self.keys if key != "seed"], dropna=False)
        table = groups.agg(seeds=("seed", "nunique"))
        for score in [self.score] if self.folded else [self.score, "test/wape"]:
            table[f"{score} mean"] = groups[score].mean()
            table[f"{score} sd"] = groups[score].std()
        return table[table["seeds"] > 1].sort_values(f"{self.score} mean").reset_index()

    def best_per(self, *keys: str) -> pd.DataFrame:
        present = [key for key in keys if key in self.keys]
        return self.rows.drop_duplicates(present).sort_values(present, key=_sortable)

    def costs(self) -> pd.DataFrame:
        rows = self.rows.assign(predict_ms=self.rows.get("predict_ms", float("nan")))
        return rows.groupby("model").agg(**COSTS).reset_index()


def _in_words(low: float, high: float) -> str | None:
    if pd.isna(low):
        return None
    return f"{low:+.1%} to {high:+.1%}" + (", a tie" if low <= 0 else "")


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
        naive = board.naive().head(3)
        naive["model"] = [f"{name} (naive)" for name in naive["model"]]
        ranking = board.ranking().head(SHOWN_ROWS).astype(object)
        title = f"{printable(board.task)}, ranked on {board.judge}"
        if len(board.rows) > SHOWN_ROWS:
            title += f", best {SHOWN_ROWS} of {len(board.rows):,}"
        table = pd.concat([ranking, naive.astype(object)])
        hidden = ["origins", "test/mae"] if "test/wape" in table else ["origins"]
        table = table.drop(columns=hidden, errors="ignore")
        lines = [title, frame_table(short_names(table))]
        if GAP in ranking:
            lines.append(f"'{GAP}' is a 95% interval. A tie may be chance.")
        if warning := board.unequal():
            lines.append(warning)
        if NOISE in (table := board.effects()):
            lines += ["", frame_table(table)]
        parts.append("\n".join(lines))
    if len(results.failures):
        lines = [f"  {row.run}: {printable(row.error)}" for row in results.failures.itertuples()]
        parts.append("Failed (a folder's error.txt has any traceback):\n" + "\n".join(lines))
    if "format" in results.keys:
        parts.append("Jobs of different formats began with the defaults of different releases.")
    counts = ", ".join(f"{count:,} {status}" for status, count in results.progress.items())
    return "\n\n".join([*parts, f"{len(results.table):,} results: {counts}"])
