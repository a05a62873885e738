"""key=value arguments of the commands that need no Hydra."""

import re
import sys
from collections.abc import Sequence
from typing import Any, TypeVar

from tcn_lightning.errors import UserError
from tcn_lightning.settings import Strict

Arguments = TypeVar("Arguments", bound=Strict)


def parse_arguments(kind: type[Arguments], usage: str | None, words: Sequence[str]) -> Arguments:
    """Values stay text until `kind` checks them, so any path works as it is."""
    if not words or {"-h", "--help"} & set(words):
        print(usage)
        sys.exit(0 if words else 2)
    values: dict[str, Any] = {}
    for word in words:
        key, equals, value = word.partition("=")
        if not equals:
            raise UserError(
                f"Arguments have the form key=value, and {word!r} does not. See --help."
            )
        group, dot, name = key.partition(".")
        if dot and group == "dataset":
            values.setdefault(group, {})[name] = _value(value)
        else:
            values[key] = value
    return kind.parse(values)


def _value(text: str) -> Any:
    if listed := re.fullmatch(r"\[(.*)\]", text):
        return [item.strip().strip("'\"") for item in listed[1].split(",") if item.strip()]
    return None if text == "null" else text
