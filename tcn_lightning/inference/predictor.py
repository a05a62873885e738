"""The one way to apply a trained model: for `predict`, backtests and ONNX files alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task import Task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.bridging import run_bridged
from tcn_lightning.inference.screened import Run, run_screened
from tcn_lightning.postprocess.forecasts import QuantileForecast, ScaledForecast
from tcn_lightning.postprocess.own_distribution import OwnDistribution
from tcn_lightning.postprocess.pipeline import to_result
from tcn_lightning.postprocess.quantiles import USUAL, Residuals, with_usual
from tcn_lightning.postprocess.residuals import ResidualHistogram, ResidualHistory


class Engine(Protocol):
    """What runs stages 1 and 2 of postprocess/pipeline.py: torch, or ONNX Runtime."""

    history: int
    knows_series: bool

    @property
    def fingerprint(self) -> str: ...

    def run(self, data: TaskData, stretches: Stretches) -> Iterator[ScaledForecast]: ...


@dataclass(frozen=True)
class Predictor:
    task: Task
    engine: Engine
    residuals: ResidualHistogram | None = None  # without them, q10 and q90 are the model's own
    quantiles: tuple[float, ...] = ()  # levels that it gives beside q10, q50 and q90
    name: str = "model"
    screens: bool = False  # whether it replaces suspect readings
    point_is_median: bool = True  # or else q50 comes from the residuals, like any quantile
    live: bool = False  # or else a backtest, which bridges late data only with `dataset.bridge`

    @property
    def id(self) -> str:
        """The name comes first, so that no reader of a table takes the hash for a number."""
        return f"{self.name}-{self.engine.fingerprint[:12]}"

    @property
    def levels(self) -> tuple[float, ...]:
        return with_usual(self.quantiles)

    def forecast(
        self, data: TaskData, stretches: Stretches, levels: Sequence[float] = USUAL
    ) -> Iterator[QuantileForecast]:
        """Batch by batch, so that memory stays flat."""
        revisions = None
        median = self.point_is_median
        if self.residuals and len(stretches):
            first = int(stretches.starts.min())
            last = int(stretches.starts.max())
            last = min(last + stretches.origins, stretches.end - self.task.lead) - 1
            revisions = self.revisions(data, first, last)
        for batch in self.run(data, stretches, bridges=self.live or self.task.spec.bridge):
            valid = batch.take(batch.valid)
            residuals: Residuals | OwnDistribution
            if revisions:
                residuals = revisions.at(valid.rows, valid.origins, median)
                ages = valid.origins + 1 - data.scaled.first[valid.rows]
                valid = revisions.histogram.widened(valid, ages)
            elif valid.multipliers is not None:
                residuals = OwnDistribution(valid.multipliers)
            else:
                residuals = Residuals.of_normal(len(valid.rows), len(self.task.targets), median)
            yield to_result(valid, data, residuals, levels)

    def run(
        self, data: TaskData, stretches: Stretches, bridges: bool = False
    ) -> Iterator[ScaledForecast]:
        run: Run = self.engine.run
        if bridges:
            run = partial(run_bridged, run, self.engine.history)
        return run_screened(run, data, stretches) if self.screens else run(data, stretches)

    def probe(self, data: TaskData, stretches: Stretches) -> Iterator[ScaledForecast]:
        """Forecasts to learn errors from. None counts that starts or ends at a suspect reading."""
        for batch in replace(self, screens=True).run(data, stretches):
            ahead = np.r_[0, np.arange(self.task.gap, self.task.lead) + 1]
            steps = (batch.origins[:, None] + ahead).clip(max=len(data.panel) - 1)
            suspect = data.suspect[batch.rows[:, None], steps]
            yield batch._replace(counted=batch.counted & ~suspect[:, :1] & ~suspect[:, 1:])

    def revisions(self, data: TaskData, first: int, last: int) -> ResidualHistory:
        """Count the residuals that have become known since, for the origins `first` to `last`."""
        assert self.residuals
        run = partial(self.probe, data)
        return ResidualHistory.count(self.residuals, data, run, self.engine.history, first, last)
