"""The callbacks and loggers that a config names. Only a user's own command comes here."""

from collections.abc import Mapping
from typing import Any

from tcn_lightning.errors import UserError


def instantiate(config: Mapping[str, Any], key: str, kind: type) -> Any:
    """The object of `config`, which the user knows as `key`."""
    import hydra  # without such objects, the Python API needs no Hydra

    try:
        built = hydra.utils.instantiate(dict(config), _convert_="all")
    except hydra.errors.InstantiationException as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        raise UserError(
            f"Cannot build {key} from {config['_target_']}: {' '.join(str(cause).split())}. "
            f"Check {key}._target_ and its arguments."
        ) from error
    if not isinstance(built, kind):
        raise UserError(f"{key}._target_={config['_target_']} is no Lightning {kind.__name__}.")
    return built
