"""Let a run learn from newer rows. The result is a new run; the old one is untouched.

  python -m tcn_lightning.update run=RUN data=newer.csv out=NEW_RUN

run=      a run folder or a lone .ckpt
data=     the new rows, with or without those that the run has seen
out=      a new folder, which predict, evaluate, export and update take as their run=
device=   cpu (the default), gpu, auto, or one such as cuda:1
module=   import this module first, for a model, head or loss of your own
dataset.KEY=   how the file is written, such as dataset.dayfirst=true
"""

import shlex
import sys
from typing import Any

from tcn_lightning.api.commands import RunArguments
from tcn_lightning.atomic import new_folder
from tcn_lightning.config.arguments import Paths, parse_arguments
from tcn_lightning.console import log, run_command
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.runs.outputs import check_new_folder
from tcn_lightning.settings import UserPath


class Arguments(RunArguments):
    data: Paths
    out: UserPath
    device: str = "cpu"
    dataset: dict[str, Any] = {}  # noqa: RUF012


def main() -> None:
    arguments = parse_arguments(Arguments, __doc__, sys.argv[1:])
    check_new_folder(arguments.out)
    updated = arguments.load().on(arguments.device).learn(arguments.data, arguments.dataset)
    command = shlex.join(["python", "-m", "tcn_lightning.update", *sys.argv[1:]])
    with new_folder(arguments.out) as scratch:
        folder = RunFolder(scratch)
        record = {"command": command, "fingerprint": None, "updated_from": str(arguments.run)}
        folder.write_config({"model": updated.trained.config}, record)
        updated.trained.save(folder.best)
        folder.finish(updated.metrics)
    log.info(f"Saved in {arguments.out}")


if __name__ == "__main__":
    run_command(main)
