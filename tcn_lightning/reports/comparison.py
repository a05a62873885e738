"""A sweep beside other results of the same settings."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from tcn_lightning.console import printable
from tcn_lightning.reports.plots import GREY, plain_ticks
from tcn_lightning.reports.sweep_plots import colours_of, grid_of_panes
from tcn_lightning.reports.tables import frame_table

FEWEST_RANKED = 3


@dataclass(frozen=True)
class Comparison:
    name: str  # of the other side
    pairs: pd.DataFrame  # comparison.csv
    keys: list[str]  # the settings that were matched
    apart: list[str]  # those in which the two sides differ throughout

    def table(self) -> pd.DataFrame:
        """A row for each task, and for each of its models if it has several."""
        rows = []
        for task, pairs in self.pairs.groupby("task", sort=False):
            if pairs["model"].nunique() > 1:
                rows.append({"task": task, "model": "all"} | _figures(pairs))
            for model, part in pairs.groupby("model"):
                rows.append({"task": task, "model": model} | _figures(part))
        return pd.DataFrame(rows)

    @property
    def method(self) -> str:
        differ = f" They differ in {', '.join(self.apart)}." if self.apart else ""
        return f"The ratio is our test WAPE over theirs. Matched on {', '.join(self.keys)}.{differ}"

    def summary(self) -> str:
        return f"Against {self.name}\n{frame_table(self.table())}\n{printable(self.method)}"

    def scatter(self) -> Figure:
        tasks = self.pairs.groupby("task", sort=False)
        colours = colours_of(self.pairs["model"])
        figure, panes = grid_of_panes(len(tasks), 4.2)
        for axes, (task, pairs) in zip(panes, tasks, strict=True):
            for model, part in pairs.groupby("model"):
                points = part["their_wape"], part["test/wape"]
                axes.scatter(*points, s=20, alpha=0.75, color=colours[model], label=model)
            errors = pairs[["their_wape", "test/wape"]].to_numpy(float)
            ends = 0.95 * errors[errors > 0].min(), 1.05 * errors.max()
            axes.plot(ends, ends, color=GREY, linewidth=1, label="equal")
            if ends[1] > 3 * ends[0]:
                axes.loglog()
                plain_ticks(axes.xaxis)
                plain_ticks(axes.yaxis)
            else:
                axes.locator_params(nbins=5)  # small errors have long labels
            axes.set(title=printable(str(task))[:45], xlim=ends, ylim=ends, aspect=1)
            axes.set(xlabel=f"test WAPE of {self.name}"[:50], ylabel="our test WAPE")
            axes.legend()
        return figure


def _figures(pairs: pd.DataFrame) -> dict[str, float | None]:
    ranks = pairs[["test/wape", "their_wape"]].astype(float).rank()
    ranked = len(pairs) >= FEWEST_RANKED and ranks.nunique().min() > 1
    return {
        "results": len(pairs),
        "median ratio": pairs["ratio"].median(),
        "rank correlation": ranks.corr().iloc[0, 1] if ranked else None,
        "our seconds": pairs["fit_seconds"].sum(),
        "their seconds": pairs["their_seconds"].sum(skipna=False),
    }
