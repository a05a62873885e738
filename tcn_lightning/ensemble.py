"""Average the best runs of a sweep. The result is an ordinary run, which stands without them.

  python -m tcn_lightning.ensemble sweep=SWEEP out=RUN

sweep=    a sweep folder; its report then shows the ensemble
runs=     or a [list] of run folders
dataset=  of a sweep over several datasets, the one to take
out=      a new folder (default: ensemble/ in the sweep's folder, which is replaced)
logger=none   do not send it to W&B, though its runs went there
device=   cpu (the default), gpu, auto, or one such as cuda:1
module=   import this module first, for a model, head or loss of your own
"""

import shlex
import sys
from typing import Literal, Self

from pydantic import model_validator

from tcn_lightning.api.commands import import_own
from tcn_lightning.config.arguments import Paths, parse_arguments
from tcn_lightning.console import run_command
from tcn_lightning.runs.outputs import check_new_folder
from tcn_lightning.settings import Strict, UserPath


class Arguments(Strict):
    sweep: UserPath | None = None
    runs: Paths | None = None
    dataset: str | None = None
    out: UserPath | None = None
    logger: Literal["wandb", "none"] = "wandb"
    device: str = "cpu"
    module: str | None = None

    @model_validator(mode="after")
    def names_its_runs_once(self) -> Self:
        if bool(self.sweep) == bool(self.runs) or not (self.sweep or self.out):
            raise ValueError("Give either sweep=SWEEP, or runs=[RUN,RUN] with out=NEW_RUN.")
        return self


def main() -> None:
    arguments = parse_arguments(Arguments, __doc__, sys.argv[1:])
    out = arguments.out
    logs = arguments.logger == "wandb"
    if out:
        check_new_folder(out)
    import_own(arguments.module)
    from tcn_lightning.ensembles.building import build_ensemble
    from tcn_lightning.ensembles.candidates import candidates_among
    from tcn_lightning.sweeps.ensembling import ensemble_of
    from tcn_lightning.sweeps.folder import SweepFolder
    from tcn_lightning.sweeps.publishing import publish
    from tcn_lightning.training.record import Launch

    command = shlex.join(["python", "-m", "tcn_lightning.ensemble", *sys.argv[1:]])
    if arguments.sweep:
        folder = SweepFolder.located(arguments.sweep)
        ensemble_of(folder, command, out, arguments.dataset, logs, arguments.device)
        publish(folder)
    elif out and arguments.runs:
        build_ensemble(
            candidates_among(arguments.runs), out, Launch(command), logs, device=arguments.device
        )


if __name__ == "__main__":
    run_command(main)
