"""Show a sweep's progress, and write its results.csv and report.html. The sweep may be running.

  python -m tcn_lightning.report sweep=SWEEP

sweep=    a sweep folder, or the name of a sweep under outputs/
against=  compare with results of the same settings: another sweep, a CSV file, or `published`
          for the demand paper's, which sweep=demand_grid gets without asking
out=      write the files to this folder instead
"""

import sys

from tcn_lightning.config.arguments import parse_arguments
from tcn_lightning.console import run_command
from tcn_lightning.settings import Strict, UserPath


class Arguments(Strict):
    sweep: UserPath
    against: UserPath | None = None
    out: UserPath | None = None


def main() -> None:
    arguments = parse_arguments(Arguments, __doc__, sys.argv[1:])
    from tcn_lightning.sweeps.folder import SweepFolder
    from tcn_lightning.sweeps.publishing import publish

    folder = SweepFolder.located(arguments.sweep)
    against = SweepFolder.located(arguments.against).path if arguments.against else None
    publish(folder, arguments.out, against)


if __name__ == "__main__":
    run_command(main)
