"""Print the kernels of a plain network's training step on the pretend GPU.

python kernels_of_a_step.py STEPS_TOGETHER
"""

import json
import sys
from pathlib import Path

import pretend_gpu
from lightning.pytorch.loops import _TrainingEpochLoop

from tcn_lightning.config.defaults import default_config
from tcn_lightning.data import plan as training_plan
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.training.fit import fit
from tcn_lightning.training.prepare import prepare

STEPS = 16


def main(together, folder):
    training_plan.STEPS_TOGETHER = int(together)
    settings = {"dataset.start": "2013-07-01", "dataset.batch_size": 2, "trainer.max_epochs": 1}
    settings |= {"dataset.steps_per_epoch": STEPS, "trainer.limit_val_batches": 0}
    settings["model.decoder"] = "linear"
    counts, advance = [], _TrainingEpochLoop.advance

    def counted(loop, fetcher):
        before = pretend_gpu.kernels.total()
        advance(loop, fetcher)
        counts.append(pretend_gpu.kernels.total() - before)

    _TrainingEpochLoop.advance = counted
    pretend_gpu.install()
    fit(prepare(default_config({"logger": "none"}, settings), RunFolder(folder), None))
    print(json.dumps(sum(counts[8:]) / (STEPS - 8)))  # the first step also starts the optimiser


if __name__ == "__main__":
    main(sys.argv[1], Path(f"run{sys.argv[1]}"))
