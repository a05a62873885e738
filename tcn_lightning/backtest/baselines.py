"""A model alone on some origins, and the untrained and naive forecasts beside every score."""

from collections.abc import Callable, Mapping

from tcn_lightning.backtest.metrics import Figures
from tcn_lightning.backtest.scores import Scores
from tcn_lightning.backtest.target import EvaluationTarget
from tcn_lightning.backtest.timed_scores import TimedScores
from tcn_lightning.batch import Shapes
from tcn_lightning.config.defaults import group_option
from tcn_lightning.data.task import Origins
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.features.naive import naive_rules
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.torch_engine import TorchEngine
from tcn_lightning.models.base import Model, build_model
from tcn_lightning.models.naive import Naive
from tcn_lightning.postprocess.forecasts import QuantileForecast
from tcn_lightning.runs.checkpoints import TrainedModel

BASELINE_SCORES = "wape", "mae", "rmse", "mase", "mape"
Each = Callable[[QuantileForecast], None]


def score_model(
    model: Model, data: TaskData, origins: Origins, each: Each | None = None
) -> Figures:
    target = EvaluationTarget(data, origins.first)
    return _scores_of(_bare(model, data), data, origins, target, each).compute()


def score_untrained(trained: TrainedModel, data: TaskData, origins: Origins) -> Figures:
    """The scores of `model=pretrained`, with the weights that this model's config names."""
    config = group_option("model", "pretrained") | {"weights": trained.config["weights"]}
    model = build_model(config, trained.model.shapes, trusted=True).to(data.device)
    predictor = TrainedModel(model, config, trained.task).predictor
    target = EvaluationTarget(data, origins.first)
    scores = _scores_of(predictor, data, origins, target, None).compute()
    return {f"untrained/{key}": scores[key] for key in (*BASELINE_SCORES, "coverage80")}


def _bare(model: Model, data: TaskData) -> Predictor:
    return Predictor(data.task, TorchEngine(model))


def _scores_of(
    predictor: Predictor,
    data: TaskData,
    origins: Origins,
    target: EvaluationTarget,
    each: Each | None,
) -> TimedScores:
    """With its own band. A total is that of its point forecasts."""
    scores = target.scores()
    for batch in target.forecast(predictor, data, origins, paths=1):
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
    return {name: _scores_of(_bare(x, data), data, origins, target, None) for name, x in models}


def baseline_figures(scores: Mapping[str, Scores]) -> Figures:
    return {
        f"baseline/{name}/{key}": one.compute()[key]
        for name, one in scores.items()
        for key in BASELINE_SCORES
    }


def score_baselines(data: TaskData, shapes: Shapes, origins: Origins) -> Figures:
    target = EvaluationTarget(data, origins.first)
    return baseline_figures(baseline_scores(data, shapes, origins, target))
