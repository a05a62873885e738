"""Of a large source, a forecast reads only the latest rows."""

import math
from dataclasses import replace

from tcn_lightning.data.cadence import DAY
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.splits import blanked
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.request import ForecastRequest
from tcn_lightning.postprocess.residuals import FORGOTTEN, Schedule
from tcn_lightning.reading.files.concat import Source
from tcn_lightning.reading.files.paths import Locations
from tcn_lightning.reading.files.selection import Recent, Selection
from tcn_lightning.reading.files.series_index import most_values
from tcn_lightning.reading.read import new_data_spec, read_for

LARGE = 2_000_000  # values: a smaller source is read whole
FEWEST_DAYS = 28  # a new series is scaled by what is read


def _recent(predictor: Predictor, source: Locations, asked: ForecastRequest) -> Recent | None:
    """The model's history before the first origin that the bands still have to learn from."""
    task = predictor.task
    if task.day_vectors or task.found.hold or task.cadence.counted or task.cadence.months:
        return None
    # A run without `dataset.sample` scales new series by all their rows.
    if not task.spec.sample or asked.now or asked.total_by or asked.samples:
        return None
    if most_values(source, new_data_spec(task, asked.dataset)) < LARGE:
        return None
    step = task.cadence.step_seconds if task.cadence.per_day < 1 else DAY / task.cadence.per_day
    step *= 7 / len(task.cadence.weekdays or range(7))
    reach = max((predictor.engine.history + 2 * task.lead) * step + DAY, FEWEST_DAYS * DAY)
    since = predictor.residuals.until if predictor.residuals else 2**60
    return Recent(
        math.ceil(reach), since, math.ceil(FORGOTTEN * Schedule.of(task).half_life * step)
    )


def read_recent(predictor: Predictor, data: "Source | Selection", asked: ForecastRequest) -> Panel:
    """The same rows from any kind of file, though only Parquet can skip the others unread."""
    task = predictor.task
    if not isinstance(data, Selection) or not (recent := _recent(predictor, data.source, asked)):
        return read_for(task, data, asked.dataset)
    panel = read_for(task, replace(data, recent=recent), asked.dataset)
    first = recent.first(panel.seconds[panel.last_measured])
    start = int(panel.seconds.searchsorted(first.min()))
    panel = panel.between(start, len(panel))
    older = panel.seconds < first[:, None]
    return blanked(panel, older, ("target", "past", "future")) if older.any() else panel
