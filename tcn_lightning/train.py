"""Train one run or a sweep."""

import sys

from tcn_lightning.config.usage import usage
from tcn_lightning.console import run_command
from tcn_lightning.sweeps.hydra_main import hydra_main


def main() -> None:
    if {"-h", "--help"} & set(sys.argv[1:]):
        print(usage())
        return
    hydra_main("config")


if __name__ == "__main__":
    run_command(main)
