"""A model alone on some origins, and the naive forecasts that every score is set beside."""

from collections.abc import Callable, Mapping

from tcn_lightning.backtest.metrics import Figures
from tcn_lightning.backtest.scores import Scores
from tcn_lightning.backtest.target import EvaluationTarget
from tcn_lightning.backtest.timed_scores import TimedScores
from tcn_lightning.batch import Shapes
from tcn_lightning.data.task import Origins
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.features.naive import naive_rules
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.torch_engine import TorchEngine
from tcn_lightning.models.base import Model
from tcn_lightning.models.naive import Naive
from tcn_lightning.postprocess.forecasts import QuantileForecast

Each = Callable[[QuantileForecast], None]


def score_model(
    model: Model, data: TaskData, origins: Origins, each: Each | None = None
) -> Figures:
    return _scores_of(model, data, origins, EvaluationTarget(data, origins.first), each).compute()


def _scores_of(
    model: Model, data: TaskData, origins: Origins, target: EvaluationTarget, each: Each | None
) -> TimedScores:
    """With its own band. A total is that of its point forecasts."""
    scores = target.scores()
    for batch in target.forecast(Predictor(data.task, TorchEngine(model)), data, origins, paths=1):
        scores.add(batch)
        if each:
            each(batch)
    return scores


def naive_models(shapes: Shapes) -> dict[str, Naive]:
    rules = naive_rules(shapes).items()
    no_band = {"calibrate": False, "follow_errors": False}
    return {name: Naive(shapes, Naive.Settings(**x.model_dump() | no_band)) for name, x in rules}


def baseline_scores(
    data: TaskData, shapes: Shapes, origins: Origins, target: EvaluationTarget
) -> dict[str, TimedScores]:
    models = naive_models(shapes).items()
    return {name: _scores_of(model, data, origins, target, None) for name, model in models}


def baseline_figures(scores: Mapping[str, Scores]) -> Figures:
    return {
        f"baseline/{name}/{key}": one.compute()[key]
        for name, one in scores.items()
        for key in ("wape", "mae", "rmse", "mase", "mape")
    }


def score_baselines(data: TaskData, shapes: Shapes, origins: Origins) -> Figures:
    target = EvaluationTarget(data, origins.first)
    return baseline_figures(baseline_scores(data, shapes, origins, target))
