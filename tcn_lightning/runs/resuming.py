"""Whether a command may go on with the run in a folder, and with which config."""

import shlex
from collections.abc import Sequence

from tcn_lightning.config.run import INCIDENTAL, Config, identity
from tcn_lightning.errors import UserError, listing
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.storage.formats import FORMAT


def _begun_config(folder: RunFolder) -> Config | None:
    """A folder in which nothing was trained yet is free."""
    begun = folder.finished or (folder.last.exists() and folder.is_run)
    return folder.stored_config() if begun else None


def config_to_go_on(folder: RunFolder, config: Config, typed: Sequence[str]) -> Config:
    """Refuse to mix two runs. `typed` are the overrides that `config` was made from.

    A run of an earlier release keeps its own settings, since our defaults may have changed.
    """
    if not (stored := _begun_config(folder)):
        return config
    record = stored.pop("record")
    old = identity(stored)
    new = identity(config)
    keys = [key for key in new | old if old.get(key) != new.get(key)]
    if record["format"] < FORMAT:
        words = shlex.split(record["command"] or "")[3:]  # those after the module's name
        if words and _experiments(words) != _experiments(typed):
            _refuse(folder, ["another experiment="])
        keys = [key for key in keys if _is_chosen(key, old.get(key), [*words, *typed])]
        config = stored | {key: config[key] for key in INCIDENTAL}
    if keys:
        _refuse(folder, [f"{key} was {old.get(key)}, now {new.get(key)}" for key in keys])
    return config


def _experiments(overrides: Sequence[str]) -> list[str]:
    return [word for word in overrides if word.startswith("experiment=")][-1:]


def _is_chosen(key: str, stored: object, overrides: Sequence[str]) -> bool:
    """Whether the user chose that key. That includes any class, as a stored one starts no code."""
    typed = {word.lstrip("+~").partition("=")[0] for word in overrides} - {"model", "dataset"}
    names_class = key.endswith("_target_") and stored != "torch.optim.AdamW"
    within = any(f"{key}.".startswith(f"{one}.") for one in typed)
    return names_class or within or key in ("model.name", "dataset.name")


def _refuse(folder: RunFolder, changes: list[str]) -> None:
    raise UserError(
        f"{folder.path} holds a run with another config ({listing(changes, 3)}). "
        "Repeat its command to resume it, or choose another hydra.run.dir."
    )


def check_same_data(folder: RunFolder, fingerprint: str) -> None:
    stored = _begun_config(folder)
    if stored and stored["record"]["fingerprint"] != fingerprint:
        raise UserError(
            f"The data has changed since the run in {folder.path} began. Restore it, or "
            "train in another folder (init_from=RUN starts from this run's weights)."
        )
