"""The default tcn without one of its parts at a time, on the rows before a suite's test parts."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from benchmarks.suite.tasks import Contest, chosen, task_parser
from tcn_lightning.batch import Batch
from tcn_lightning.console import exit_on_user_error
from tcn_lightning.models.tcn import TCN
from tcn_lightning.reports.tables import frame_table
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.training.record import Launch
from tcn_lightning.training.run import train_run


class Blind(TCN):
    """The named model tells the decoder nothing."""

    def encode_stretch(self, x: Tensor, batch: Batch) -> Tensor:
        return 0 * super().encode_stretch(x, batch)


CHANGES: dict[str, Any] = {
    "seed": 1,
    "model.init": "own",
    "model._target_": "benchmarks.ablation.Blind",
    "model.decoder": "linear",
    "model.calendar": False,
    "model.effects": 0,
    "model.shifts": 0,
    "model.dropout": 0,
    "model.weight_decay": 0,
    "model.averaging": 0,
    "catch_up": 0,
    "epoch_margin": 0,
    "optimizer": "adamw",
}


def error(contest: Contest, settings: dict[str, Any]) -> float:
    """The validation part serves as the test, with its origins at the hour of the real ones."""
    split = contest.task.split
    stride = contest.task.steps("stride")
    steps = -(-(split.test - split.val) // stride) * stride
    earlier = {"dataset.end": str(contest.panel.time(split.test)), "dataset.test": steps}
    config = contest.config("tcn", earlier | {"learn_all": False} | settings)
    with tempfile.TemporaryDirectory() as scratch:
        folder = RunFolder(Path(scratch))
        train_run(config, folder, Launch())
        return folder.metrics()["test/mae"]


@exit_on_user_error()
def main() -> None:
    parser = task_parser(__doc__)
    parser.add_argument("--keys", nargs="+", choices=list(CHANGES), default=list(CHANGES))
    arguments = parser.parse_args()
    contests = {contest.name: contest for contest in chosen(arguments)}
    usual = {name: error(contests[name], {}) for name in contests}
    rows = []
    for key in arguments.keys:
        ratios = {name: error(contests[name], {key: CHANGES[key]}) / usual[name] for name in usual}
        mean = np.exp(np.log(list(ratios.values())).mean())
        rows.append({"change": f"{key}={CHANGES[key]}".lower(), **ratios, "mean": mean})
        print(f"{rows[-1]['change']}: {mean:.3f}", flush=True)
    print(f"\nMAE over the default's:\n{frame_table(pd.DataFrame(rows))}")


if __name__ == "__main__":
    main()
