"""Pretrain the TCN that forecasts with no training, on a folder of datasets and on made series.

  python -m tcn_lightning.pretrain dataset.path=fleet hydra.run.dir=outputs/own
  python -m tcn_lightning.pretrain -m dataset.path=fleet model.width=64,96 hydra/launcher=slurm

dataset.path=       the folder: a file for each dataset
+dataset.reading.KEY=   how the files are read, such as +dataset.reading.series=meter
dataset.held_out=   the [names] of the files that only validate (default: every fifth)
model.init_from=    go on from the `shipped` weights, or from another pretraining's folder
trainer=, logger=, optimizer=, callbacks=, sweep.*   as for train

--cfg job prints all keys, and docs/pretrained.md explains them.
"""

import sys

from tcn_lightning.console import run_command
from tcn_lightning.sweeps.hydra_main import hydra_main


def main() -> None:
    if {"-h", "--help"} & set(sys.argv[1:]):
        print(__doc__)
        return
    hydra_main("pretrain")


if __name__ == "__main__":
    run_command(main)
