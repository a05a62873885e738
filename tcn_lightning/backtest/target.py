"""What a backtest scores: the steps of each series, or their totals."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from tcn_lightning.backtest.scores import mase_scale
from tcn_lightning.backtest.timed_scores import TimedScores, local_hours
from tcn_lightning.data.task import Origins, Task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.copula import Copula
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.request import Request
from tcn_lightning.inference.sample_paths import PATHS_OF_A_TOTAL, totalled
from tcn_lightning.inference.totals import Totals
from tcn_lightning.postprocess.forecasts import QuantileForecast
from tcn_lightning.postprocess.quantiles import USUAL

COPULA_DAYS = 32  # or forecasts end to end, if those are longer


def labelled_by_ends(task: Task) -> bool:
    """Whether the time of a step is its end, so that midnight belongs to the day before."""
    return task.found.ends and not task.spec.needs_starts


class EvaluationTarget:
    def __init__(self, data: TaskData, first_origin: int, asked: Request | None = None) -> None:
        self.horizon = data.task.horizon
        self.seed = asked.seed if asked else 0
        self.totals = Totals(data, asked, self.horizon) if asked and asked.totals else None
        self.names = self.totals.names if self.totals else data.panel.series
        if self.totals:  # they have no MASE
            self.scale = torch.full((len(self.names), len(data.task.targets)), torch.nan)
        else:
            self.scale = mase_scale(data, first_origin)
        self.hours = local_hours(data.panel, labelled_by_ends(data.task)) if asked else None

    def scores(self, levels: Sequence[float] = USUAL) -> TimedScores:
        return TimedScores(self.scale, self.horizon, levels, self.hours)

    def forecast(
        self,
        predictor: Predictor,
        data: TaskData,
        origins: Origins,
        levels: Sequence[float] = USUAL,
        paths: int = PATHS_OF_A_TOTAL,
    ) -> Iterator[QuantileForecast]:
        stretches = data.stretches(origins)
        if not self.totals:
            yield from predictor.forecast(data, stretches, levels)
            return
        single = stretches.singles()
        single = single[np.flatnonzero(single.starts + data.task.lead < single.ends)]
        # `predict` learns how errors go together from the latest ones, so a backtest keeps up.
        every = COPULA_DAYS * max(data.task.cadence.per_day, data.task.lead)
        laps = (single.starts - origins.first) // every
        for lap in np.unique(laps):
            own = single[np.flatnonzero(laps == lap)]
            copula = Copula(predictor, data, int(own.starts.min()), paths, self.seed)
            for batch in totalled(predictor, data, own, levels, copula, self.totals, scored=True):
                yield batch._replace(paths=None)
