"""How much wider a band must be for a short history: validation is replayed with less of it."""

from dataclasses import replace

import numpy as np

from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.postprocess.quantiles import in_distances

AGES = 4
ORIGINS = 9
SERIES = 32
COVERAGE = 0.8
WIDEST = 4


def widening_by_age(predictor: Predictor, data: TaskData) -> tuple[tuple[int, float], ...]:
    """Pairs of a history's steps and a factor, which is 1 for the longest. Only fleets need it."""
    task = data.task
    panel = data.panel
    engine = predictor.engine
    least = task.least_history(engine.history)
    mature = min(engine.history, task.split.val)
    steps = data.origin_steps(task.origins("val"))
    if len(panel.series) == 1 or mature < 2 * least or not len(steps):
        return ()
    ages = np.geomspace(least, mature, AGES).round().astype(int).tolist()
    residuals: dict[int, list[float]] = {age: [] for age in ages}
    random = np.random.default_rng(0)
    for origin in random.choice(steps, min(ORIGINS, len(steps)), replace=False).tolist():
        old = np.flatnonzero(
            panel.measured[:, origin] & (panel.first_measured <= origin + 1 - mature)
        )
        rows = np.isin(np.arange(len(panel.series)), random.permutation(old)[:SERIES])
        for age in ages if rows.any() else ():
            short = panel.between(origin + 1 - age, origin + task.lead + 1).only(rows)
            if age < mature and not engine.knows_series:  # as new series, with a scale of their own
                short = replace(short, series=tuple(f"\0{name}" for name in short.series))
            young = TaskData.of(short, task, age)
            asked = Stretches.of_all_series(young.scaled, np.array([age - 1]), 1, len(short))
            for batch in engine.run(young, asked):
                found = in_distances(batch.actual - batch.point, batch.below, batch.above)
                residuals[age] += np.abs(found[batch.counted & batch.valid[:, None, None]]).tolist()
    if not all(residuals.values()):
        return ()
    reach = np.array([np.quantile(residuals[age], COVERAGE) for age in ages])
    factors = (reach / max(reach[-1], 1e-9)).clip(1, WIDEST)
    return tuple(zip(ages, factors.tolist(), strict=True))
