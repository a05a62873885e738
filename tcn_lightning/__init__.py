"""Train, compare and use temporal convolutional forecasters."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tcn_lightning.errors import UserError

if TYPE_CHECKING:
    from tcn_lightning.api.data_module import DataModule
    from tcn_lightning.api.fitting import fit
    from tcn_lightning.api.forecaster import Forecaster, load
    from tcn_lightning.api.scoring import score
    from tcn_lightning.api.zero_shot import forecast
    from tcn_lightning.backtest.evaluation import Evaluation
    from tcn_lightning.backtest.scores import Scores
__all__ = [
    "DataModule",
    "Evaluation",
    "Forecaster",
    "Scores",
    "UserError",
    "fit",
    "forecast",
    "load",
    "score",
]
_HOMES = {
    "DataModule": "api.data_module",
    "Evaluation": "backtest.evaluation",
    "Forecaster": "api.forecaster",
    "Scores": "backtest.scores",
    "fit": "api.fitting",
    "forecast": "api.zero_shot",
    "load": "api.forecaster",
    "score": "api.scoring",
}


def __getattr__(name: str) -> Any:
    # Lightning takes seconds to import, and --help or a config error should not wait for it.
    if name in _HOMES:
        return getattr(import_module(f"tcn_lightning.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
