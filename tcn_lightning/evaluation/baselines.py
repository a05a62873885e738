"""The naive forecasts that every score is set beside."""

from tcn_lightning.batch import Shapes
from tcn_lightning.data.task import Origins
from tcn_lightning.evaluation.backtest import Backtest
from tcn_lightning.evaluation.scores import Figures
from tcn_lightning.models.naive import Naive

MEDIAN_CYCLES = 4


def naive_models(shapes: Shapes) -> dict[str, Naive]:
    """Three seasonal forecasts per period. Those of shorter periods have it in their name."""

    def naive(period: int, cycles: int = 1, level: bool = False) -> Naive:
        return Naive(shapes, Naive.Settings(period=period, cycles=cycles, level=level))

    models = {"persistence": naive(1)}
    for period in reversed(shapes.periods):
        suffix = "" if period == shapes.periods[-1] else f"_{period}"
        models[f"seasonal_naive{suffix}"] = naive(period)
        models[f"seasonal_median{suffix}"] = naive(period, cycles=MEDIAN_CYCLES)
        models[f"seasonal_shifted{suffix}"] = naive(period, level=True)
    return models


def score_baselines(backtest: Backtest, shapes: Shapes, origins: Origins) -> Figures:
    scores = {
        name: backtest.score(m, origins).compute() for name, m in naive_models(shapes).items()
    }
    return {
        f"baseline/{name}/{score}": figures[score]
        for name, figures in scores.items()
        for score in ("wape", "mae", "rmse")
    }
