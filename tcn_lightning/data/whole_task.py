"""The task of a forecast with no training. It has no training or validation part."""

import numpy as np

from tcn_lightning.data.cadence import DAY
from tcn_lightning.data.day_ahead import DayAhead
from tcn_lightning.data.exclusion import without_excluded
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaling import Scaling
from tcn_lightning.data.screening import thresholds_of
from tcn_lightning.data.seasonality import calendar_periods
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.splits import Split, positive_steps
from tcn_lightning.data.task import Task, gap_of, periods_of, target_bounds
from tcn_lightning.errors import UserError


def whole_task(panel: Panel, spec: DatasetSpec, now: str | None = None) -> Task:
    """Nothing after the last measured value, or from `now` on, has a say in it."""
    cadence = panel.cadence
    panel = without_excluded(panel, spec)
    if now:
        ends = cadence.spans(panel.seconds)[1]
        panel = panel.between(0, int(np.searchsorted(ends, cadence.instant(now, "now"), "right")))
    if not panel.measured.any():
        raise UserError("No value is left to forecast from. Check now= and dataset.exclude.")
    panel = panel.trimmed()
    periods = periods_of(panel, spec)
    horizon = next(iter(periods or calendar_periods(cadence)), 1)
    if day_ahead := DayAhead.of(spec, cadence):
        horizon = day_ahead.horizon
    elif spec.horizon != "auto":
        horizon = positive_steps(cadence, spec.horizon, "horizon")
    scaling = Scaling.fit(panel, spec)
    return Task(
        spec=spec,
        cadence=cadence,
        targets=panel.target.names,
        day_vectors=panel.day_vectors,
        window=1,
        horizon=horizon,
        gap=gap_of(spec, cadence),
        periods=tuple(periods),
        bounds=target_bounds(panel, spec),
        scaling=scaling,
        split=Split(0, 0, len(panel)),
        thresholds=thresholds_of(panel, scaling, periods) if spec.screen else {},
        train_days=float(panel.seconds[-1] - panel.seconds[0]) / DAY,
        unseen_from=int(panel.seconds[0]),
        fingerprint=panel.fingerprint,
        found=panel.found,
    )
