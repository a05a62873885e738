"""What a wrong last reading, or a late feed, costs the runs of the suite."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.suite.__main__ import forecasts
from benchmarks.suite.tasks import Contest, chosen, results_folder, task_parser
from tcn_lightning.console import exit_on_user_error, log
from tcn_lightning.data.cadence import HOUR
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.splits import blanked
from tcn_lightning.data.store import shapes_of
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.models.base import build_model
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
LATE_ORIGINS = 100
HOURS_LATE = 6, 12, 72


def around_origins(contest: Contest, history: int, count: int) -> Iterator[tuple[Panel, int]]:
    """The rows about some test origins, and the origin's step among them."""
    for origin in np.random.default_rng(0).choice(contest.origins, count).tolist():
        start = max(origin - 2 * history, 0)
        yield contest.panel.between(start, origin + contest.task.lead + 1), origin - start


def error(contest: Contest, predictor: Predictor, steps: int, factor: float, after: float) -> float:
    """The MAE over some test origins, as a share of the level after the change."""
    task = predictor.task
    errors = []
    for panel, origin in around_origins(contest, predictor.engine.history, ORIGINS):
        values = panel.target.values.copy()
        values[:, origin + 1 - steps : origin + 1] *= factor
        values[:, origin + 1 :] *= after
        data = TaskData.of(replace(panel, target=replace(panel.target, values=values)), task)
        stretches = Stretches.of_all_series(data.scaled, np.array([origin]), 1, len(panel))
        errors += [(x.actual - x.point).ravel() for x in predictor.forecast(data, stretches)]
    return float(np.nanmean(np.abs(np.concatenate(errors)))) / after


def when_late(contest: Contest, predictor: Predictor, delay: int) -> tuple[float, float]:
    """The MAE and the coverage of the test's horizons, if the last `delay` steps have not come."""
    task = predictor.task
    horizon = contest.task.horizon
    outcomes = []
    for panel, origin in around_origins(contest, predictor.engine.history, LATE_ORIGINS):
        data = TaskData.of(blanked(panel, np.arange(len(panel)) > origin - delay), task)
        start = np.array([len(panel) - 1 - task.lead])
        for x in predictor.forecast(
            data, Stretches.of_all_series(data.scaled, start, 1, len(panel))
        ):
            actual = panel.target.values[x.rows, -horizon:, :, None]
            outcomes.append(np.concatenate([actual, x.quantiles[:, -horizon:]], -1).reshape(-1, 4))
    actual, low, point, high = pd.DataFrame(np.concatenate(outcomes)).dropna().to_numpy().T
    return np.abs(actual - point).mean(), ((low <= actual) & (actual <= high)).mean()


def pretrained(contest: Contest, further: int) -> Predictor:
    """With a horizon that is longer by these steps."""
    task = contest.task.model_copy(update={"horizon": contest.task.horizon + further})
    config = contest.config("pretrained", {})["model"]
    model = build_model(config, shapes_of(task), trusted=True)
    return TrainedModel(model, config, task).predictor


def late_rows(contest: Contest, trained: TrainedModel) -> Iterator[dict[str, object]]:
    """The reference is the pretrained TCN, from the last real value over the whole distance."""
    assert trained.residuals
    # The bands stay as the validation part left them, which spares each origin its probes.
    run = replace(trained.predictor, residuals=replace(trained.residuals, until=2**62))
    for hours in HOURS_LATE:
        delay = max(hours * HOUR // contest.task.cadence.step_seconds, 1)
        reference, _ = when_late(contest, pretrained(contest, delay), delay)
        row: dict[str, object] = {"task": contest.name, "hours late": hours, "reference": reference}
        for predictor in (run, pretrained(contest, 0)):
            mae, covered = when_late(contest, predictor, delay)
            row |= {f"{predictor.name} ratio": mae / reference, f"{predictor.name} covers": covered}
        yield row


@exit_on_user_error()
def main() -> None:
    arguments = task_parser(__doc__).parse_args()
    out = results_folder(arguments)
    log.setLevel(logging.ERROR)
    rows = []
    late: list[dict[str, object]] = []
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
        late += late_rows(contest, trained)
    print(frame_table(pd.DataFrame(rows)), frame_table(pd.DataFrame(late)), sep="\n\n")


if __name__ == "__main__":
    main()
