"""What a wrong last reading costs the runs of the suite."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.suite.__main__ import forecasts
from benchmarks.suite.tasks import Contest, chosen, results_folder, task_parser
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
    task = predictor.task
    errors = []
    for origin in np.random.default_rng(0).choice(contest.origins, ORIGINS).tolist():
        start = max(origin - 2 * predictor.engine.history, 0)
        panel = contest.panel.between(start, origin + task.lead + 1)
        origin = origin - start
        values = panel.target.values.copy()
        values[:, origin + 1 - steps : origin + 1] *= factor
        values[:, origin + 1 :] *= after
        data = TaskData.of(replace(panel, target=replace(panel.target, values=values)), task)
        stretches = Stretches.of_all_series(data.scaled, np.array([origin]), 1, len(panel))
        errors += [(x.actual - x.point).ravel() for x in predictor.forecast(data, stretches)]
    return float(np.nanmean(np.abs(np.concatenate(errors)))) / after


@exit_on_user_error()
def main() -> None:
    arguments = task_parser(__doc__).parse_args()
    out = results_folder(arguments)
    log.setLevel(logging.ERROR)
    rows = []
    for contest in chosen(arguments):
        name = contest.name
        forecasts(contest, "tcn", out)
        trained = TrainedModel.load(out / name / "tcn/best.ckpt")
        for screens in (True, False):
            predictor = replace(trained.predictor, residuals=None, screens=screens)
            clean = error(contest, predictor, 1, 1, 1)
            days = 2 * contest.cycles[0]
            ratios = {
                case: error(contest, predictor, steps or days, *factors) / clean
                for case, (steps, *factors) in CASES.items()
            }
            rows.append({"task": name, "screen": str(screens).lower(), "clean MAE": clean} | ratios)
    print(frame_table(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
