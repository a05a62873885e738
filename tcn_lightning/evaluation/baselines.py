"""The naive forecasts that every score is set beside."""

from tcn_lightning.batch import Shapes
from tcn_lightning.data.task import Origins
from tcn_lightning.evaluation.backtest import Backtest
from tcn_lightning.evaluation.scores import Figures
from tcn_lightning.models.naive import Naive
from tcn_lightning.nn.naive import naive_rules


def naive_models(shapes: Shapes) -> dict[str, Naive]:
    rules = naive_rules(shapes).items()
    return {name: Naive(shapes, Naive.Settings(**rule.model_dump())) for name, rule in rules}


def score_baselines(backtest: Backtest, shapes: Shapes, origins: Origins) -> Figures:
    scores = {
        name: backtest.score(m, origins).compute() for name, m in naive_models(shapes).items()
    }
    return {
        f"baseline/{name}/{score}": figures[score]
        for name, figures in scores.items()
        for score in ("wape", "mae", "rmse", "mase", "mape")
    }
