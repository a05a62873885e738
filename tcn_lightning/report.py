"""Show a sweep's progress, and write its results.csv and report.html. The sweep may be running.

  python -m tcn_lightning.report sweep=SWEEP

sweep=    a sweep folder, or the name of a sweep under outputs/
out=      write the two files to this folder instead
"""

import sys
from pathlib import Path

from tcn_lightning.config.arguments import parse_arguments
from tcn_lightning.console import run_command
from tcn_lightning.settings import Strict


class Arguments(Strict):
    sweep: Path
    out: Path | None = None


def main() -> None:
    arguments = parse_arguments(Arguments, __doc__, sys.argv[1:])
    from tcn_lightning.sweeps.folder import SweepFolder
    from tcn_lightning.sweeps.results import publish

    named = "outputs" / arguments.sweep
    folder = SweepFolder(
        named if named.exists() and not arguments.sweep.exists() else arguments.sweep
    )
    publish(folder, arguments.out or folder.path)


if __name__ == "__main__":
    run_command(main)
