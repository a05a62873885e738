"""Train, compare and use temporal convolutional forecasters."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tcn_lightning.errors import UserError

if TYPE_CHECKING:
    from tcn_lightning.api import fit
    from tcn_lightning.forecasting.evaluating import Evaluation
    from tcn_lightning.forecasting.forecaster import Forecaster, load
    from tcn_lightning.own_trainer import DataModule
__all__ = ["DataModule", "Evaluation", "Forecaster", "UserError", "fit", "load"]
_HOMES = {
    "DataModule": "own_trainer",
    "Evaluation": "forecasting.evaluating",
    "Forecaster": "forecasting.forecaster",
    "fit": "api",
    "load": "forecasting.forecaster",
}


def __getattr__(name: str) -> Any:
    # Lightning takes seconds to import, and --help or a config error should not wait for it.
    if name in _HOMES:
        return getattr(import_module(f"tcn_lightning.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
