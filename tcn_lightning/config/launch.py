"""The arguments of `train`, as Hydra should see them."""

import re
from collections.abc import Sequence

from tcn_lightning.config.defaults import default_config
from tcn_lightning.config.overrides import forgiving, parse_override, quoted
from tcn_lightning.errors import UserError
from tcn_lightning.settings import expanded

FLAGS_WITH_VALUES = (
    *("--cfg", "-c", "--package", "-p", "--info", "-i"),
    *("--config-dir", "-cd", "--config-name", "-cn", "--config-path", "-cp"),
)


def split_arguments(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Hydra's flags, and the overrides. Unlike Hydra, we take them in any order."""
    flags = []
    overrides = []
    for before, word in zip(["", *words], words, strict=False):
        if word.startswith("-") or before in FLAGS_WITH_VALUES:
            flag, equals, value = word.rpartition("=")
            flags.append(f"{flag}{equals}{expanded(value)}" if value.startswith("~") else word)
        else:
            overrides.append(forgiving(_with_forced_plus(word)))
    return flags, overrides


def _with_forced_plus(word: str) -> str:
    """Users cannot know which of Lightning's options our config lists, so +key works for all."""
    key = word.partition("=")[0].removeprefix("+trainer.")
    listed = word.startswith("+trainer.") and key in default_config({}, {})["trainer"]
    return f"+{word}" if listed else word


def hydra_arguments(words: Sequence[str]) -> list[str]:
    flags, overrides = split_arguments(words)
    keys = {word.partition("=")[0] for word in overrides}
    # Without -m Hydra ignores a launcher, and would train on the cluster's login node.
    implied = any(key.split(".")[0] in ("sweep", "hydra/launcher") for key in keys)
    if "folds" in keys and "fold" not in keys and "folds=null" not in overrides:
        implied = True  # the folds are the jobs of a sweep, in the folder that was named
        overrides = [re.sub(r"^hydra\.run\.dir=", "hydra.sweep.dir=", x) for x in overrides]
        keys.discard("hydra.run.dir")
    asked = bool({"-m", "--multirun"} & set(flags))
    if not asked and not implied and "dry_run=true" not in map(str.lower, overrides):
        if "hydra.sweep.dir" in keys:
            raise UserError("hydra.sweep.dir is for sweeps. Add -m, or use hydra.run.dir.")
        return [*flags, *overrides]
    if "hydra.run.dir" in keys and "dry_run" not in keys:
        raise UserError("A sweep names its runs' folders itself. Use hydra.sweep.dir.")
    if {"--cfg", "-c"} & set(flags):
        return [*flags, *overrides]
    if not asked:
        flags.append("-m")
    return [*flags, *map(_deferred, overrides)]


def _deferred(word: str) -> str:
    """As a choice of one, since Hydra would try a plain value on the default model first."""
    key, _, value = word.partition("=")
    if key.startswith("model.") and not parse_override(word).is_sweep_override():
        return f"{key}=choice({value or quoted('')})"
    return word
