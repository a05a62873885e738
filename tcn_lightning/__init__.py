"""Train, compare and use temporal convolutional forecasters."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tcn_lightning.errors import UserError

if TYPE_CHECKING:
    from tcn_lightning.api import Forecaster, fit, load
    from tcn_lightning.runs.forecasting import Evaluation

__all__ = ["Evaluation", "Forecaster", "UserError", "fit", "load"]


def __getattr__(name: str) -> Any:
    # Lightning takes seconds to import, and --help or a config error should not wait for it.
    if name in __all__:
        return getattr(import_module("tcn_lightning.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
