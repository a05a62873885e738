"""A model alone on some origins, and the naive forecasts that every score is set beside."""

from collections.abc import Callable

from tcn_lightning.backtest.metrics import Figures
from tcn_lightning.backtest.subject import Subject
from tcn_lightning.batch import Shapes
from tcn_lightning.data.task import Origins
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.features.naive import naive_rules
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.torch_engine import TorchEngine
from tcn_lightning.models.base import Model
from tcn_lightning.models.naive import Naive
from tcn_lightning.postprocess.forecasts import QuantileForecast


def score_model(
    model: Model,
    data: TaskData,
    origins: Origins,
    subject: Subject | None = None,
    each: Callable[[QuantileForecast], None] = lambda _: None,
) -> Figures:
    """With its own band. A total is that of its point forecasts."""
    subject = subject or Subject(data, origins.first)
    scores = subject.scores()
    for batch in subject.forecast(Predictor(data.task, TorchEngine(model)), data, origins, paths=1):
        scores.add(batch)
        each(batch)
    return scores.compute()


def naive_models(shapes: Shapes) -> dict[str, Naive]:
    rules = naive_rules(shapes).items()
    return {name: Naive(shapes, Naive.Settings(**rule.model_dump())) for name, rule in rules}


def score_baselines(
    data: TaskData, shapes: Shapes, origins: Origins, subject: Subject | None = None
) -> Figures:
    subject, models = subject or Subject(data, origins.first), naive_models(shapes)
    scores = {name: score_model(model, data, origins, subject) for name, model in models.items()}
    return {
        f"baseline/{name}/{score}": figures[score]
        for name, figures in scores.items()
        for score in ("wape", "mae", "rmse", "mase", "mape")
    }
