"""Origins of a panel, in runs that one pass of a model can serve."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tcn_lightning.data.cadence import Seconds
from tcn_lightning.data.scaled_panel import Array, ScaledPanel

ORIGINS_PER_PASS = 128
# Budgets of one batch without gradients. They bound its memory whatever the dataset.
POINTS_PER_BATCH = 100_000
STEPS_PER_BATCH = 400_000
WINDOW_STEPS_PER_BATCH = 40_000
CONTEXT_STEPS_PER_BATCH = 2_000_000


@dataclass(frozen=True)
class Stretches:
    """Runs of `origins` consecutive origins, each given by its series' row and its first step."""

    rows: Seconds
    starts: Seconds
    origins: int
    end: int  # the step at which the part ends
    own_ends: Seconds | None = None  # by series, if they differ

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def ends(self) -> Seconds | int:
        return self.end if self.own_ends is None else self.own_ends[self.rows]

    @classmethod
    def covering(
        cls, scaled: ScaledPanel[Any], first: int, end: int, origins: int, stride: int
    ) -> "Stretches":
        """Every `stride`-th origin from `first` on whose horizon ends before `end`."""
        stop = end - scaled.gap - scaled.horizon
        origins = min(origins, max(stop - first, 1)) if stride == 1 else 1
        return cls.of_all_series(scaled, np.arange(first, stop, stride * origins), origins, end)

    @classmethod
    def of_all_series(
        cls, scaled: ScaledPanel[Any], starts: Seconds, origins: int, end: int
    ) -> "Stretches":
        series = len(scaled.first)
        rows = np.repeat(np.arange(series), len(starts))
        return cls(rows, np.tile(starts, series), origins, end)

    def __getitem__(self, which: Seconds | slice) -> "Stretches":
        return replace(self, rows=self.rows[which], starts=self.starts[which])

    def singles(self, spacing: int = 1) -> "Stretches":
        """The origins that `Batch.thinned` would keep, each in a stretch of its own."""
        kept = np.arange((self.origins - 1) % spacing, self.origins, spacing)
        starts = (self.starts[:, None] + kept).ravel()
        return replace(self, rows=self.rows.repeat(len(kept)), starts=starts, origins=1)

    def measured(self, scaled: ScaledPanel[Array], history: int = 1) -> "Stretches":
        """Those with something to score, and a first measured value `history` steps back."""
        seen = np.pad(scaled.observed.any(-1).cumsum(1, np.int32), ((0, 0), (1, 0)))
        stop = np.minimum(self.starts + self.origins + scaled.gap + scaled.horizon, self.ends)
        scored = seen[self.rows, stop] > seen[self.rows, self.starts + 1 + scaled.gap]
        begun = self.starts + self.origins - history >= scaled.first[self.rows]
        return self[np.flatnonzero(scored & begun)]

    def sample(self, origins: int) -> "Stretches":
        """About `origins` origins, spread over series and time, and the same every time."""
        count = math.ceil(origins / self.origins)
        if count >= len(self):
            return self
        # One from each equal share, at random so that no seasonal period is in step with them.
        edges = np.linspace(0, len(self), count + 1).astype(np.int64)
        return self[np.random.default_rng(0).integers(edges[:-1], edges[1:])]

    def per_batch(self, scaled: ScaledPanel[Any], history: int, window: int) -> int:
        """`window` is the number of steps encoded for each origin alone: 0 if passes are shared."""
        points = self.origins * (scaled.gap + scaled.horizon) * scaled.target.shape[2]
        fits = min(
            POINTS_PER_BATCH // points,
            STEPS_PER_BATCH // (history + self.origins),
            CONTEXT_STEPS_PER_BATCH // (history * self.origins * scaled.target.shape[2]),
            WINDOW_STEPS_PER_BATCH // max(window * self.origins, min(history, 256)),
        )
        return max(fits, 1)
