"""The YAML files of conf/, read without Hydra for the Python API."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from tcn_lightning.config.run import Config, flatten
from tcn_lightning.errors import UserError, suggest

_PACKAGE = Path(__file__).parents[1]
# A wheel holds conf/ inside the package; a checkout has it beside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf/config.yaml").exists() else _PACKAGE.parent / "conf"


GROUPS = ("model", "dataset", "trainer", "logger", "optimizer", "callbacks")
OPEN_GROUPS = ("trainer.", "optimizer.", "callbacks.")  # whose keys are other libraries' arguments


def options(group: str) -> list[str]:
    return sorted(path.stem for path in (CONF / group).glob("[!_]*.yaml"))


def _load(path: Path) -> Config:
    loaded = OmegaConf.to_container(OmegaConf.load(path))
    assert isinstance(loaded, dict)
    return {str(key): value for key, value in loaded.items()}


def group_option(group: str, name: str) -> Config:
    own = _load(CONF / group / f"{name}.yaml")
    parents = [
        group_option(group, parent) for parent in own.pop("defaults", []) if parent != "_self_"
    ]
    return {key: value for part in (*parents, own) for key, value in part.items()}


def default_config(choices: Mapping[str, str | list[str]], settings: Mapping[str, Any]) -> Config:
    """The config with these options of its groups, and these values for dotted keys."""
    config = _load(CONF / "config.yaml") | _load(CONF / "_launching.yaml")
    groups = {group: name for entry in config.pop("defaults")[2:] for group, name in entry.items()}
    del config["hydra"]
    for group in GROUPS:
        chosen = choices.get(group, groups[group])
        config[group] = {}
        for name in [chosen] if isinstance(chosen, str) else chosen:
            if name not in options(group):
                raise UserError(f"Unknown {group} {name!r}. {suggest(name, options(group))}")
            config[group] |= group_option(group, name)
    for key, value in settings.items():
        assign(config, key, value, may_add=key.startswith(OPEN_GROUPS) or "._target_" in key)
    return config


def winds_down_by_default(config: Config) -> bool:
    """A comparison turns that off, since it would give some jobs fewer steps than others."""
    may = config.get("patience") and config["model"].get("schedule") == "one_cycle"
    return bool(may) and config["min_gain"] == _usual_gain()


@cache
def _usual_gain() -> float:
    return _load(CONF / "config.yaml")["min_gain"]


def assign(config: Config, key: str, value: Any, may_add: bool = False) -> None:
    """Set a dotted key. A mapping is merged into the mapping that is there, as Hydra does."""
    *path, last = key.split(".")
    node: Any = config
    for part in path:
        if may_add and not isinstance(node.get(part), dict):  # such as a name, for a `_target_`
            node[part] = {}
        node = node.get(part) if isinstance(node, dict) else None
    if not isinstance(node, dict) or not (may_add or last in node):
        raise unknown_key(key, config)
    if isinstance(value, Mapping) and isinstance(node.get(last), dict):
        for inner, item in value.items():
            assign(config, f"{key}.{inner}", item, may_add or f"{key}." in OPEN_GROUPS)
    else:
        node[last] = value


def unknown_key(key: str, config: Mapping[str, Any]) -> UserError:
    group, _, name = key.rpartition(".")
    keys = [known for known in flatten(config) if "._" not in known] + list(config)
    siblings = [known.rpartition(".")[2] for known in keys if known.rpartition(".")[0] == group]
    # The right name in the wrong group is a likelier mistake than a misspelling.
    elsewhere = [known for known in keys if known.rpartition(".")[2] == name]
    if elsewhere:
        advice = f"Did you mean {elsewhere[0]!r}?"
    elif siblings:
        advice = suggest(name, dict.fromkeys(siblings), prefix=f"{group}." if group else "")
    else:
        advice = suggest(key, keys)
    if key.startswith(OPEN_GROUPS):
        advice += f" A key that the config lacks needs a plus: +{key}=..."
    owner = f" for model={config['model'].get('name')}" if group == "model" else ""
    return UserError(f"Unknown key {key!r}{owner}. {advice}")
