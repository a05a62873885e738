"""What a wrong last reading costs the runs of a suite: faults.py SUITE --tasks NAME ..."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.suite.__main__ import forecasts
from benchmarks.suite.tasks import Contest, contests_in
from tcn_lightning.console import exit_on_user_error, log
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.reports.tables import frame_table
from tcn_lightning.runs.checkpoints import TrainedModel

ORIGINS = 40
# The readings before an origin that are changed, their factor, and that of the outcomes.
CASES = {
    "last at 0": (1, 0, 1),
    "last at 40%": (1, 0.4, 1),
    "last at 75%": (1, 0.75, 1),
    "two days at 60%, lasting": (None, 0.6, 0.6),
}


def error(contest: Contest, predictor: Predictor, steps: int, factor: float, after: float) -> float:
    """The MAE over some test origins, as a share of the level after the change."""
    task, errors = predictor.task, []
    for origin in np.random.default_rng(0).choice(contest.origins, ORIGINS).tolist():
        start = max(origin - 2 * predictor.engine.history, 0)
        panel, origin = contest.panel.between(start, origin + task.lead + 1), origin - start
        values = panel.target.values.copy()
        values[:, origin + 1 - steps : origin + 1] *= factor
        values[:, origin + 1 :] *= after
        data = TaskData.of(replace(panel, target=replace(panel.target, values=values)), task)
        stretches = Stretches.of_all_series(data.scaled, np.array([origin]), 1, len(panel))
        errors += [(x.actual - x.point).ravel() for x in predictor.forecast(data, stretches)]
    return float(np.nanmean(np.abs(np.concatenate(errors)))) / after


@exit_on_user_error()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tasks", nargs="+", required=True)
    parser.add_argument("--out", type=Path, help="that of the suite, whose runs it takes")
    arguments, rows = parser.parse_args(), []
    out = arguments.out or Path("outputs/suite") / arguments.folder.resolve().name
    log.setLevel(logging.ERROR)
    for contest in contests_in(arguments.folder):
        if (name := contest.entry.name) not in arguments.tasks:
            continue
        forecasts(contest, "tcn", out)
        trained = TrainedModel.load(out / name / "tcn/best.ckpt")
        for screens in (True, False):
            predictor = replace(trained.predictor, residuals=None, screens=screens)
            clean, days = error(contest, predictor, 1, 1, 1), 2 * contest.cycles[0]
            ratios = {
                case: error(contest, predictor, steps or days, *factors) / clean
                for case, (steps, *factors) in CASES.items()
            }
            rows.append({"task": name, "screen": str(screens).lower(), "clean MAE": clean} | ratios)
    print(frame_table(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
