"""Going on with a run that an earlier release began, or planned in a sweep."""

from tcn_lightning.config.format_1 import READING_KEYS, readings_of
from tcn_lightning.config.run import Config, RunSettings, identity, run_name
from tcn_lightning.runs.folder import RunFolder


def as_begun(config: Config, folder: RunFolder) -> Config:
    """`config`, with the defaults of format 1 if the folder holds those or is named for them."""
    settings = RunSettings.of(config)
    reading = any(config["dataset"].get(key, usual) != usual for key, usual in READING_KEYS.items())
    if reading or settings.update_every or settings.quantiles or settings.dataset.issue_at:
        return config  # these are no defaults, so this is not the command that began it
    readings = readings_of(config)
    stored = (folder.stored_config() or {}) if folder.finished or folder.last.exists() else {}
    stored.pop("record", None)
    for older in readings:
        if folder.path.name == run_name(older) or identity(stored) == identity(older):
            return older
    # The run will be refused. Its message should name only what the user changed.
    return readings[0] if stored and "catch_up" not in stored else config
