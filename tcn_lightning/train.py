"""Train one run or a sweep."""

import os
import signal
import sys

import hydra

from tcn_lightning.config.defaults import CONF
from tcn_lightning.config.launch import hydra_arguments
from tcn_lightning.config.overrides import short_errors
from tcn_lightning.config.usage import usage
from tcn_lightning.console import run_command
from tcn_lightning.sweeps.job import run_job


def main() -> None:
    if {"-h", "--help"} & set(sys.argv[1:]):
        print(usage())
        return
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then leaves errors to us
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.argv[1:] = hydra_arguments(sys.argv[1:])
    with short_errors():
        hydra.main(str(CONF), "config", version_base="1.3")(run_job)()


if __name__ == "__main__":
    run_command(main)
