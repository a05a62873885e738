"""The default tcn without one of its parts at a time, on the rows before a suite's test parts."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.suite.tasks import Contest, contests_in
from tcn_lightning import fit
from tcn_lightning.console import exit_on_user_error
from tcn_lightning.reports.tables import frame_table

CHANGES: dict[str, Any] = {
    "seed": 1,
    "model.in_context": False,
    "model.relative": False,
    "model.context": False,
    "model.seasonal": False,
    "model.calendar": False,
    "model.effects": 0,
    "model.shifts": 0,
    "model.dropout": 0,
    "model.weight_decay": 0,
    "model.averaging": 0,
    "fallback": False,
    "catch_up": 0,
    "epoch_margin": 0,
    "optimizer": "adamw",
}


def error(contest: Contest, settings: dict[str, Any]) -> float:
    """The validation part serves as the test, with its origins at the hour of the real ones."""
    split, entry = contest.task.split, contest.entry
    steps = -(-(split.test - split.val) // entry.stride) * entry.stride
    dataset: dict[str, Any] = contest.dataset | {"end": entry.test_start, "test": steps}
    return fit(contest.path, settings={"learn_all": False} | settings, **dataset).metrics[
        "test/mae"
    ]


@exit_on_user_error()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tasks", nargs="+", required=True)
    parser.add_argument("--keys", nargs="+", choices=list(CHANGES), default=list(CHANGES))
    arguments = parser.parse_args()
    contests = {x.entry.name: x for x in contests_in(arguments.folder)}
    usual, rows = {name: error(contests[name], {}) for name in arguments.tasks}, []
    for key in arguments.keys:
        ratios = {name: error(contests[name], {key: CHANGES[key]}) / usual[name] for name in usual}
        mean = np.exp(np.log(list(ratios.values())).mean())
        rows.append({"change": f"{key}={CHANGES[key]}".lower(), **ratios, "mean": mean})
        print(f"{rows[-1]['change']}: {mean:.3f}", flush=True)
    print(f"\nMAE over the default's:\n{frame_table(pd.DataFrame(rows))}")


if __name__ == "__main__":
    main()
