"""Let a run learn from newer rows. The result is a new run; the old one is untouched.

  python -m tcn_lightning.update run=RUN data=newer.csv out=NEW_RUN

run=      a run folder or a lone .ckpt
data=     the new rows, with or without those that the run has seen
out=      a new folder, which predict, evaluate, export and update take as their run=
device=   cpu (the default), gpu, auto, or one such as cuda:1
logger=   such as wandb, mlflow or none (default: as the run), with logger.KEY= as in train
module=   import this module first, for a model, head or loss of your own
dataset.KEY=   how the file is written, such as dataset.dayfirst=true

If nothing is new, or learning does harm, the new run has the old model. The exit code is still 0.
"""

import shlex
import sys
from collections.abc import Sequence
from typing import Any

from tcn_lightning.api.commands import RunArguments
from tcn_lightning.atomic import new_folder
from tcn_lightning.config.arguments import Paths, parse_arguments, value_of
from tcn_lightning.config.run import Config, LoggerSettings, flatten
from tcn_lightning.console import log, run_command
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.runs.outputs import check_new_folder
from tcn_lightning.settings import UserPath

ADDRESSES = ("logger.entity", "logger.mlflow.tracking_uri")
INHERITED = (
    *("logger.project", "logger.mode", "logger.tags", "logger.log_model"),
    "logger.mlflow.experiment_name",
)


class Arguments(RunArguments):
    data: Paths
    out: UserPath
    device: str = "cpu"
    logger: str | None = None
    dataset: dict[str, Any] = {}  # noqa: RUF012


def logger_group(run: RunFolder, wanted: str | None, overrides: Sequence[str]) -> Config:
    """The loggers that are `wanted`, or else the run's.

    The folder may be someone else's, so no class, account or address is taken from it.
    """
    from tcn_lightning.config.defaults import assign, default_config, options

    config = run.stored_config() if run.is_run else None
    stored = (config or {}).get("logger", {})
    own = [name for name in options("logger") if name in stored or name == stored.get("name")]
    group = default_config({"logger": value_of(wanted or "null") or own}, {})["logger"]
    known = {*flatten(group, "logger."), "logger.log_model"}
    before = {key: value for key, value in flatten(stored, "logger.").items() if key in known}
    given = {key: value_of(value) for key, value in (word.split("=", 1) for word in overrides)}
    for key in ADDRESSES:
        if before.get(key) and key not in given:
            log.warning(f"{key} is never taken from a run. To log to the same place, give it.")
    inherited = {key: before[key] for key in INHERITED if key in before}
    for key, value in (inherited | given).items():
        assign({"logger": group}, key, value, may_add=key in known)
    return group


def main() -> None:
    overrides = [word for word in sys.argv[1:] if word.startswith("logger.") and "=" in word]
    words = [word for word in sys.argv[1:] if word not in overrides]
    arguments = parse_arguments(Arguments, __doc__, words)
    check_new_folder(arguments.out)
    parent = arguments.load()
    from tcn_lightning.training.loggers import check_extras, log_update

    group = logger_group(RunFolder(arguments.run), arguments.logger, overrides)
    logger = LoggerSettings.of(group)
    check_extras(logger.others)
    updated = parent.on(arguments.device).learn(arguments.data, arguments.dataset)
    trained = updated.trained
    command = shlex.join(["python", "-m", "tcn_lightning.update", *sys.argv[1:]])
    lineage = {"id": trained.id} | {key: updated.metrics[key] for key in ("parent", "fingerprint")}
    with new_folder(arguments.out) as scratch:
        folder = RunFolder(scratch)
        record = {"command": command, "updated_from": str(arguments.run), **lineage}
        folder.write_config({"model": trained.config, "logger": group}, record)
        trained.save(folder.best)
        folder.finish(updated.metrics)
    name = f"{trained.config['name']} {trained.task.spec.name} update {arguments.out.name}"
    log_update(logger, RunFolder(arguments.out), {"model": trained.config, **lineage}, name)
    log.info(f"Saved in {arguments.out}")


if __name__ == "__main__":
    run_command(main)
