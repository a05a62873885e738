"""The config that a command had in format 2, before in-context learning."""

from collections.abc import Iterable, Mapping
from typing import Any

from tcn_lightning.compat import format_1
from tcn_lightning.config.run import Config, identity, run_name

NEW_MODEL_KEYS = "in_context", "effects"
NEW_VALUES = "fallback=auto", "model.calibrate=auto"  # each was `true`


def _model_of_format_2(model: Mapping[str, Any]) -> Config:
    older = {key: value for key, value in model.items() if key not in NEW_MODEL_KEYS}
    return older | {"calibrate": True} if model.get("calibrate") == "auto" else older


def of_format_2(config: Config) -> Config:
    older = config | {"model": _model_of_format_2(config["model"])}
    return older | {"fallback": True} if config.get("fallback") == "auto" else older


def model_like(model: Config, parent: Config) -> Config:
    """To start from an older parent, a network must lack the parts that came later."""
    if "in_context" in parent:
        return model
    return format_1.model_like(_model_of_format_2(model), parent)


def as_begun(config: Config, name: str, stored: Config) -> Config:
    """`config`, with older defaults if a folder has `stored` those, or their `name`."""
    record, stored = stored.get("record", {}), {k: v for k, v in stored.items() if k != "record"}
    older = of_format_2(config)
    if (oldest := format_1.as_begun(older, name, stored)) is not older:
        return oldest
    begun = record.get("format") == 2 or identity(stored) == identity(older)
    return older if begun or name == run_name(older) else config


def needs_format_3(overrides: Iterable[str]) -> bool:
    """Whether a command names a key or value that format 2 lacks."""
    keys, words = [f"model.{key}" for key in NEW_MODEL_KEYS], [x.lstrip("+~") for x in overrides]
    return any(word.partition("=")[0] in keys or word in NEW_VALUES for word in words)
