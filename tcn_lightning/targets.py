"""The classes that `_target_` keys name. A checkpoint may name one, so finding imports nothing."""

import sys
from collections.abc import Mapping
from importlib import import_module
from typing import Any, TypeVar

from tcn_lightning.errors import UserError

Base = TypeVar("Base")


def import_target(config: Mapping[str, Any], key: str) -> None:
    """Only for a config that the user gave."""
    target = str(config.get("_target_"))
    try:
        import_module(target.rpartition(".")[0])
    except (ImportError, ValueError) as error:
        raise UserError(f"Cannot import the {key} {target}: {error}.") from error


def imported_class(config: Mapping[str, Any], key: str, base: type[Base], kind: str) -> type[Base]:
    target = str(config.get("_target_"))
    module, _, name = target.rpartition(".")
    found = vars(sys.modules[module]).get(name) if module in sys.modules else None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise UserError(
            f"{target} is not a known {kind}. {key}._target_ must name a subclass of "
            f"{base.__module__}.{base.__name__}; for a run that has your own, add module={module}."
        )
    return found


def built(config: Mapping[str, Any], key: str, base: type[Base]) -> Base:
    """The other keys of `config` are its arguments."""
    own = imported_class(config, key, base, base.__name__.lower())
    try:
        return own(**{name: value for name, value in config.items() if name != "_target_"})
    except (TypeError, ValueError) as error:
        raise UserError(f"{own.__name__} refuses its {key}.* keys: {error}") from error
