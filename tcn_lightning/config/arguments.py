"""key=value arguments of the commands that need no Hydra."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path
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
            values.setdefault(group, {})[name] = _value(value)
        else:
            values[key] = value
    return kind.parse(values)


def _value(text: str) -> Any:
    """Lists and mappings as Hydra writes them: [a,b] and [{path:a.csv,stamps:end}]."""
    if listed := re.fullmatch(r"\[(.*)\]", text):
        items = re.findall(r"\s*(\{.*?\}|[^,]+)", listed[1])
        return [
            _value(item) if item[0] == "{" else item.strip().strip("'\"")
            for item in items
            if item.strip()
        ]
    if mapped := re.fullmatch(r"\{(.*)\}", text):
        pairs = re.findall(r"\s*([^:,]+):\s*(\[.*?\]|[^,]*),?", mapped[1])
        return {key: _value(value.strip().strip("'\"")) for key, value in pairs}
    return None if text == "null" else text


def _paths(text: str) -> Any:
    return _value(text) if re.fullmatch(r"\[.*\]", text) and not Path(text).exists() else [text]


Paths = Annotated[tuple[UserPath, ...], BeforeValidator(_paths), Field(min_length=1)]
