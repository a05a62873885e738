"""From the arguments of `fit` and `DataModule` to a config."""

import json
from collections.abc import Mapping
from typing import Any

from tcn_lightning.config.defaults import GROUPS, default_config
from tcn_lightning.config.run import Config


def config_for(model: str, dataset: Mapping[str, Any], settings: Mapping[str, Any]) -> Config:
    """`settings` holds options of groups, and dotted keys."""
    values = {f"dataset.{key}": value for key, value in dataset.items()} | dict(settings)
    values = json.loads(json.dumps(values, default=_plain))
    choices: Config = {"model": model, "dataset": "file", "logger": "none"}
    for group in GROUPS[2:]:
        if isinstance(values.get(group), str | list):
            choices[group] = values.pop(group)
    return default_config(choices, values)


def _plain(value: Any) -> Any:
    """NumPy's values as Python's; paths and times as text."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
