"""The config that a command had in format 2, before in-context learning."""

from collections.abc import Iterable, Mapping
from typing import Any

from tcn_lightning.compat import format_1
from tcn_lightning.config.run import Config, identity, run_name

# Those of a dataset with their defaults. An older command cannot have set them.
UNSET: Config = {"year": None, "delay": 0, "exclude": [], "sample_seed": 0}
NEW_KEYS = {
    "": ("epoch_margin",),
    "model": ("in_context", "effects"),
    "dataset": (
        *UNSET,
        "sample",
        "screen",
        "own_spans",
        "robust_scaling",
        "label_effects",
        "working_days",
    ),
}
# The keys that have gained the value `auto`, and what they were before.
BEFORE_AUTO: dict[str, Config] = {
    "": {"patience": 8, "fallback": True, "catch_up": 0.12},
    "model": {"calibrate": True, "weigh_series": "balanced"},
    "dataset": {},
}


def _group_of_format_2(values: Mapping[str, Any], group: str) -> Config:
    older = {key: old for key, old in BEFORE_AUTO[group].items() if values.get(key) == "auto"}
    return {key: value for key, value in values.items() if key not in NEW_KEYS[group]} | older


def of_format_2(config: Config) -> Config:
    groups = {group: _group_of_format_2(config[group], group) for group in ("model", "dataset")}
    return _group_of_format_2(config, "") | groups


def model_like(model: Config, parent: Config) -> Config:
    """To start from an older parent, a network must lack the parts that came later."""
    if "in_context" in parent:
        return model
    return format_1.model_like(_group_of_format_2(model, "model"), parent)


def as_begun(config: Config, name: str, stored: Config) -> Config:
    """`config`, with older defaults if a folder has `stored` those, or their `name`."""
    record, stored = stored.get("record", {}), {k: v for k, v in stored.items() if k != "record"}
    if any(config["dataset"].get(key, unset) != unset for key, unset in UNSET.items()):
        return config
    older = of_format_2(config)
    if (oldest := format_1.as_begun(older, name, stored)) is not older:
        return oldest
    begun = record.get("format") == 2 or identity(stored) == identity(older)
    return older if begun or name == run_name(older) else config


def needs_format_3(overrides: Iterable[str]) -> bool:
    """Whether a command names a key or value that format 2 lacks."""
    keys = {f"{group}.{key}".lstrip(".") for group in NEW_KEYS for key in NEW_KEYS[group]}
    values = {f"{group}.{key}=auto".lstrip(".") for group in NEW_KEYS for key in BEFORE_AUTO[group]}
    words = [word.lstrip("+~") for word in overrides]
    return any(word.partition("=")[0] in keys or word in values for word in words)
