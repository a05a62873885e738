"""Hydra's command line, made forgiving, and its errors, made short."""

import json
import os
import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote_to_bytes

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tcn_lightning.config.defaults import unknown_key
from tcn_lightning.config.run import Config
from tcn_lightning.errors import UserError, suggest

# Keys whose values are single texts, in which a comma, a bracket or a backslash is just that.
VERBATIM = ("dataset.delimiter", "dataset.time_format", "hydra.run.dir", "hydra.sweep.dir")
ITEM = re.compile(r"""[^][{},:'" ]+(?:['"][^][{},:'" ]+)*""")  # all but Hydra's punctuation


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def spelled(value: Any) -> str:
    """A value as an override writes it."""
    if isinstance(value, list):
        return f"[{','.join(map(spelled, value))}]"
    if isinstance(value, str):
        is_name = re.fullmatch(r"[A-Za-z_][\w.\-/]*", value, re.ASCII)
        is_keyword = value.lower() in ("true", "false", "null", "inf", "nan")
        return value if is_name and not is_keyword else quoted(value)
    return json.dumps(value)


def parse_override(word: str) -> Override:
    return OverridesParser.create().parse_override(word)


def forgiving(word: str) -> str:
    """Quote what Hydra's grammar would refuse, such as dataset.target=Last (MW) or an umlaut."""
    key, equals, value = word.partition("=")
    if not equals:
        if word.startswith("~"):
            return word
        raise UserError(f"Settings have the form key=value, and {word!r} does not. See --help.")
    if key in VERBATIM and value != "null" and not value.startswith(("'", '"')):
        return f"{key}={quoted(value)}"
    try:
        parse_override(word)
    except HydraException as error:
        if re.match(r"(choice|range|interval|glob|tag|sort|shuffle|int|float)\(", value):
            raise UserError(f"Cannot read {word}: {str(error).splitlines()[0]}") from None
        if listed := re.fullmatch(r"\[(.*)\]", value):
            items = [item.strip().strip("'\"") for item in listed[1].split(",")]
            return f"{key}=[{','.join(map(quoted, items))}]"
        if value.startswith("["):
            raise UserError(f"Cannot read {word}: its list has no closing bracket.") from None
        return f"{key}={quoted(value)}"
    return word


def as_typed(text: str) -> Any:
    """A list or a mapping, such as [{path:a.csv,stamps:end}], whose items all stay text.

    Hydra would refuse an umlaut, halve backslashes and read 1.50 as 1.5. So the items pass
    through it percent-encoded.
    """
    encoded = ITEM.sub(lambda item: "%" + os.fsencode(item[0]).hex("%"), text)
    override = parse_override(forgiving(f"key={encoded}"))
    return text if override.is_sweep_override() else _decoded(override.value())


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return [_decoded(item) for item in value if item != ""]  # as after a stray comma
    if isinstance(value, dict):
        pairs = ((_decoded(key), _decoded(item)) for key, item in value.items())
        return {key: None if item == "null" else item for key, item in pairs}
    return os.fsdecode(unquote_to_bytes(value))


def command_line(
    overrides: Iterable[str], config_dirs: Sequence[str] = (), job: str | None = None
) -> str:
    """A command that can be pasted into a shell."""
    flags = [word for folder in config_dirs for word in ("--config-dir", folder)]
    return " ".join(
        [f"python -m tcn_lightning.{job or 'train'}", *map(shlex.quote, [*flags, *overrides])]
    )


def config_dirs(hydra: DictConfig) -> list[str]:
    return [
        source.path for source in hydra.runtime.config_sources if source.provider == "command-line"
    ]


def plain(config: DictConfig, resolve: bool = True) -> Config:
    """The config without Hydra's own part."""
    values = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    container = OmegaConf.to_container(values, resolve=resolve, throw_on_missing=resolve)
    assert isinstance(container, dict)
    return {str(key): value for key, value in container.items()}


@contextmanager
def short_errors() -> Iterator[None]:
    """Turn mistakes in a config or an override into one sentence."""
    try:
        yield
    except MissingConfigException as error:
        group, _, option = (error.missing_cfg_file or "").rpartition("/")
        valid = [name for name in error.options or [] if not name.startswith("_")]
        if not valid:
            raise UserError(str(error).splitlines()[0]) from None
        raise UserError(f"Unknown {group} {option!r}. {suggest(option, valid)}") from None
    except (HydraException, OmegaConfBaseException) as error:
        wrong = re.search(r"Could not override '([^']+)'", str(error))
        node = getattr(error.__cause__, "parent_node", None)
        if wrong and node is not None:
            raise unknown_key(wrong[1], plain(node._get_root(), resolve=False)) from None
        if ambiguous := re.search(r"Ambiguous value for argument '(.*)'", str(error)):
            raise UserError(
                f"{ambiguous[1]} has several values. Add -m to run one job for each, or "
                "write them in [brackets] for a list."
            ) from None
        lines = [line for line in str(error).splitlines() if line and not line.startswith(" ")]
        raise UserError(" ".join(lines[:2])) from None
