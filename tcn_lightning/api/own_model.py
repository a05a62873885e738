"""The config of a model that a user gives `fit` as a class."""

import inspect
import json
import sys
from collections.abc import Mapping
from typing import Any

from pydantic.fields import FieldInfo

from tcn_lightning.api.arguments import config_for
from tcn_lightning.config.defaults import assign, group_option, options
from tcn_lightning.config.run import Config
from tcn_lightning.errors import UserError
from tcn_lightning.models.base import Model
from tcn_lightning.training.hardware import Hardware

Choice = str | type[Model]  # an option of `model=`, or a class


def config_of(model: Choice, dataset: Mapping[str, Any], settings: Mapping[str, Any]) -> Config:
    if isinstance(model, str):
        return config_for(model, dataset, settings)
    if not (isinstance(model, type) and issubclass(model, Model)):
        raise UserError(
            "model must be a name such as 'tcn', or a subclass of "
            f"tcn_lightning.models.direct.DirectNetwork, and not {model!r:.60}."
        )
    module = sys.modules.get(model.__module__)
    if getattr(module, model.__name__, None) is not model:
        raise UserError(
            f"A checkpoint finds its class by name, so {model.__name__} must be defined at the top "
            "level of a module, a script or a notebook, and be the latest of that name."
        )
    target = f"{model.__module__}.{model.__name__}"
    fields = model.Settings.model_fields
    inherited = _inherited(model)
    keys = {key: value for key, value in inherited.items() if key in fields}
    keys |= {name: x.get_default(call_default_factory=True) for name, x in _own(model).items()}
    keys |= {"_target_": target, "name": model.__name__}
    given = {key: value for key, value in settings.items() if key.startswith("model.")}
    config = config_for("tcn", dataset, {k: v for k, v in settings.items() if k not in given})
    config["model"] = {}
    typed = {f"model.{key}": value for key, value in keys.items()} | given
    try:
        typed = json.loads(json.dumps(typed, default=lambda number: number.tolist()))
    except AttributeError:
        raise UserError(
            f"A checkpoint stores the settings of {model.__name__}, so they must be numbers, "
            "texts, or lists of those."
        ) from None
    for key, value in typed.items():
        assign(config, key, value, may_add=True)  # its Settings refuse a wrong one
    if not hasattr(module, "__file__") and Hardware.of(config["trainer"]).ranks > 1:
        raise UserError(f"Several devices must import {model.__name__}. Move it to a .py file.")
    return config


def _inherited(model: type[Model]) -> Config:
    """The keys of the nearest built-in model that it subclasses, or else those of all networks."""
    built_in = [group_option("model", name) for name in options("model")]
    for parent in model.__mro__:
        for config in built_in:
            if config["_target_"] == f"{parent.__module__}.{parent.__name__}":
                return config
    return group_option("model", "_direct")


def _own(model: type[Model]) -> dict[str, FieldInfo]:
    """The settings to which the user's classes give a default."""
    theirs = [x for x in model.Settings.__mro__ if not x.__module__.startswith("tcn_lightning.")]
    names = {name for one in theirs for name in inspect.get_annotations(one)}
    fields = model.Settings.model_fields
    return {name: x for name, x in fields.items() if name in names and not x.is_required()}
