"""The config that a command had in format 1, before some defaults were improved.

Each improvement but the number of epochs came as a new key or a new value, so a config tells which
of them it holds.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from tcn_lightning.config.run import IMPLIED, Config, RunSettings, identity, run_name

# Those of the reader, with their defaults. All but the first do nothing until a user sets them.
READING_KEYS: Config = {"recognise": True, "stamps": "auto", "hold": "auto", "fillers": "refuse"}
READING_KEYS |= {"join": [], "issued": None, "written_in": None, "cumulative": False}
NEW_KEYS = {
    "": ("min_gain", "fallback", "catch_up", "learn_all", "update_every", "quantiles"),
    "model": (
        *("follow_errors", "relative", "context", "shifts", "outages"),
        *("init", "spread", "val_loss"),
    ),
    "dataset": (
        *("issue_at", "local_lags", "short_history", "share_steps", "focus", "window_cycles"),
        *("shuffle_buffer", "scale_on", "noise_in", "nested"),
        *READING_KEYS,
    ),
}
# By key: the new default, and the old one.
NEW_VALUES: dict[str, dict[str, tuple[str, Any]]] = {
    "model": {
        "weigh_series": ("balanced", True),
        "embedding": ("auto", 0),
        "dilations": ("powers", "auto"),
    },
    "dataset": {"thinning": ("horizon", "auto")},
}
EPOCHS = 8, 30
SOAP = {"_target_": "tcn_lightning.models.soap.SOAP"}


def group_of_format_1(values: Mapping[str, Any], group: str) -> Config:
    changes = NEW_VALUES.get(group, {})
    older = {key: old for key, (new, old) in changes.items() if values.get(key) == new}
    return {key: value for key, value in values.items() if key not in NEW_KEYS[group]} | older


def model_like(model: Config, parent: Config) -> Config:
    """To start from a parent of format 1, a network must lack the parts that came later."""
    return model if "follow_errors" in parent else group_of_format_1(model, "model")


def readings_of(config: Mapping[str, Any]) -> list[Config]:
    """The likelier first. 8 epochs may be today's default, or what the user asked for."""
    groups = {group: group_of_format_1(config[group], group) for group in NEW_VALUES}
    older, (new, old) = group_of_format_1(config, "") | groups, EPOCHS
    if older.get("optimizer") == SOAP:
        older["optimizer"] = dict(IMPLIED["optimizer"])
    return [_of_epochs(older, old), older] if older["trainer"]["max_epochs"] == new else [older]


def as_begun(config: Config, name: str, stored: Config) -> Config:
    """`config`, with the defaults of format 1 if a folder has `stored` those, or their `name`."""
    settings = RunSettings.of(config)
    reading = any(config["dataset"].get(key, usual) != usual for key, usual in READING_KEYS.items())
    if reading or settings.update_every or settings.quantiles or settings.dataset.issue_at:
        return config  # these are no defaults, so this is not the command that began it
    readings = readings_of(config)
    for older in readings:
        if name == run_name(older) or identity(stored) == identity(older):
            return older
    # The run will be refused. Its message should name only what the user changed.
    return readings[0] if stored and "catch_up" not in stored else config


def as_planned(config: Config, overrides: list[str], planned: set[str]) -> Config:
    """A job's config in a sweep that format 1 began, and whose jobs have these names."""
    readings = readings_of(config)
    asked = _sets_epochs(overrides)
    return ([one for one in readings if run_name(one) in planned] or readings)[-1 if asked else 0]


def _sets_epochs(overrides: Iterable[str]) -> bool:
    return any(re.match(r"[+~]*trainer(\.|=.*\b)max_epochs\b", word) for word in overrides)


def with_room_to_score(config: Config, overrides: Iterable[str] = ()) -> Config:
    """A `score_at` within the default epochs of format 1 gets those, unless the user set others."""
    (new, old), trainer, epochs = EPOCHS, config.get("trainer"), config.get("score_at")
    by_default = isinstance(trainer, Mapping) and trainer.get("max_epochs") == new
    beyond = isinstance(epochs, list) and any(at in range(new + 1, old + 1) for at in epochs)
    raised = by_default and beyond and not _sets_epochs(overrides)
    return _of_epochs(config, old) if raised else config


def _of_epochs(config: Config, epochs: int) -> Config:
    return config | {"trainer": config["trainer"] | {"max_epochs": epochs}}


def needs_format_2(overrides: list[str]) -> bool:
    """Whether a command names a key or value that format 1 lacks."""
    keys = {f"{group}.{key}".lstrip(".") for group, names in NEW_KEYS.items() for key in names}
    values = {
        f"{group}.{key}={new}"
        for group, changes in NEW_VALUES.items()
        for key, (new, _) in changes.items()
    } | {"optimizer=soap"}
    words = [word.lstrip("+~") for word in overrides]
    return any(word.partition("=")[0] in keys or word in values for word in words)
