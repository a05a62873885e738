"""key=value arguments of the commands that compose no config."""

import os
import sys
from collections.abc import Sequence
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field

from tcn_lightning.errors import UserError
from tcn_lightning.settings import Strict, UserPath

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
        group, _, name = key.rpartition(".") if key.startswith("hydra.") else key.partition(".")
        if name and group in ("dataset", "hydra.launcher"):
            values.setdefault(group, {})[name] = value_of(value)
        else:
            values[key] = value
    return kind.parse(values)


def value_of(text: str) -> Any:
    if text[:1] + text[-1:] in ("[]", "{}"):
        from tcn_lightning.config.overrides import as_typed  # few commands need Hydra

        return as_typed(text)
    return None if text == "null" else text


def _paths(text: str) -> Any:
    listed = text.startswith("[") and text.endswith("]") and not os.path.lexists(text)
    return value_of(text) if listed else [text]


Paths = Annotated[tuple[UserPath, ...], BeforeValidator(_paths), Field(min_length=1)]
