"""Models by the dotted name of their class."""

import re
from collections.abc import Mapping
from typing import Any

from tcn_lightning.batch import Shapes
from tcn_lightning.errors import UserError
from tcn_lightning.models.base import Model
from tcn_lightning.models.targets import import_target

BUILT_IN = re.compile(r"tcn_lightning\.models\.\w+")


def build_model(config: Mapping[str, Any], shapes: Shapes, trusted: bool) -> Model:
    """Build the model that `config` describes: its `_target_` class and that class's settings.

    A config that came out of a file is not `trusted`: it may name a built-in model or one that is
    already imported, but cannot make us import anything else. Its weights are in that file too.
    """
    target = str(config["_target_"])
    module = target.rpartition(".")[0]
    if target not in Model.subclasses and (trusted or BUILT_IN.fullmatch(module)):
        import_target(config, "model")
    for key in ("head", "loss"):
        if trusted and isinstance(config.get(key), Mapping):
            import_target(config[key], key)
    if target not in Model.subclasses:
        raise UserError(
            f"{target} is not a known model. If it is your own and you trust it, import its "
            f"module first (on the command line: module={module})."
        )
    model = Model.subclasses[target]
    settings = {key: value for key, value in config.items() if key not in ("_target_", "name")}
    built = model(shapes, model.Settings.parse(settings, "model."))
    if trusted:
        built.initialise()
    return built
