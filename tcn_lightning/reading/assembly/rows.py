"""Typed rows that are placed in time, with no cell of their file left."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import Mask, Seconds, Values


@dataclass(frozen=True)
class Rows:
    series: Seconds
    seconds: Seconds
    values: dict[str, Values]

    def keep(self, rows: Mask | Seconds) -> "Rows":
        values = {name: column[rows] for name, column in self.values.items()}
        return Rows(self.series[rows], self.seconds[rows], values)

    @classmethod
    def joined(cls, parts: "list[Rows]") -> "Rows":
        if len(parts) == 1:
            return parts[0]
        values = {name: np.concatenate([p.values[name] for p in parts]) for name in parts[0].values}
        series = np.concatenate([part.series for part in parts])
        return cls(series, np.concatenate([part.seconds for part in parts]), values)

    def each_series(self) -> "list[Rows]":
        """In the order of time."""
        order = np.lexsort((self.seconds, self.series))
        starts = np.flatnonzero(np.diff(self.series[order])) + 1
        return [self.keep(rows) for rows in np.split(order, starts)]

    def repeats(self) -> int:
        """How many rows have the series and time of an earlier one."""
        keys = np.sort(
            (self.seconds - self.seconds.min()) * (int(self.series.max()) + 1) + self.series
        )
        return int(np.count_nonzero(keys[1:] == keys[:-1]))

    def clashing(self) -> Seconds:
        """The rows whose series and time have several values in some column."""
        groups = self.grouped()
        return np.flatnonzero((groups.transform("max") > groups.transform("min")).any(axis=1))

    def rules(self, rule: str, targets: Collection[str], labels: Collection[str]) -> dict[str, str]:
        """For `merged`. Only targets are ever summed, and labels cannot be averaged."""
        for_numbers = "mean" if rule == "sum" else rule
        for_labels = "last" if rule == "last" else "first"
        rules = {name: for_labels if name in labels else for_numbers for name in self.values}
        return rules | dict.fromkeys(targets, rule)

    def grouped(self) -> "pd.api.typing.DataFrameGroupBy":
        frame = pd.DataFrame(dict(enumerate(self.values.values())), copy=False)
        return frame.groupby([self.series, self.seconds], sort=False)

    def merged(self, rules: dict[str, str]) -> "Rows":
        """One row per series and time, by each column's rule."""
        groups = self.grouped()
        counts = groups.count()
        values = {
            name: groups[place].agg(rules[name]).where(counts[place] > 0).to_numpy(copy=True)
            for place, name in enumerate(self.values)
        }
        series, seconds = (counts.index.get_level_values(level).to_numpy() for level in (0, 1))
        return Rows(series, seconds, values)
