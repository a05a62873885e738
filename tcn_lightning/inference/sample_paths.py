"""Sample paths: whole futures that keep each step's quantiles, and the totals of those."""

from collections.abc import Iterator, Sequence

import numpy as np

from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.copula import Copula
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.totals import Totals
from tcn_lightning.postprocess.forecasts import QuantileForecast

PATHS_OF_A_TOTAL = 256


def with_paths(
    predictor: Predictor,
    data: TaskData,
    stretches: Stretches,
    levels: Sequence[float],
    copula: Copula,
) -> Iterator[QuantileForecast]:
    """At each step the paths take the middles of equal slices of its distribution, reordered."""
    slices = (np.arange(copula.count) + 0.5) / copula.count
    for batch in predictor.forecast(data, stretches, (*levels, *slices)):
        if len(batch.rows):
            asked, ordered = np.split(batch.quantiles, [len(levels)], -1)
            paths = np.take_along_axis(ordered, copula.ranks(batch.rows), -1)
            yield batch._replace(quantiles=asked, paths=paths)


def totalled(
    predictor: Predictor,
    data: TaskData,
    stretches: Stretches,
    levels: Sequence[float],
    copula: Copula,
    totals: Totals,
    scored: bool,
) -> Iterator[QuantileForecast]:
    """Each stretch holds one origin."""
    in_order = stretches[np.argsort(stretches.starts, kind="stable")]
    return totals.of(with_paths(predictor, data, in_order, (), copula), levels, scored)
