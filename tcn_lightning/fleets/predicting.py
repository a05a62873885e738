"""Forecasts for one part of a fleet, from only the rows that the model reads."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from tcn_lightning.data.cadence import DAY
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.splits import blanked
from tcn_lightning.fleets.parts import parts_of, results_of
from tcn_lightning.inference.predict import OwnPaths, predict
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.request import Request
from tcn_lightning.postprocess.residuals import FORGOTTEN, Schedule
from tcn_lightning.reading.files.concat import Source
from tcn_lightning.reading.files.frames import as_frame
from tcn_lightning.reading.files.paths import Locations
from tcn_lightning.reading.files.selection import Recent, Selection
from tcn_lightning.reading.files.series_index import most_values
from tcn_lightning.reading.read import new_data_spec, read_for

LARGE = 2_000_000  # values: a smaller source is read whole
FEWEST_DAYS = 28  # a new series is scaled by what is read


def recent_for(
    predictor: Predictor, source: Locations, options: Mapping[str, Any], asked: Request
) -> Recent | None:
    """The model's history before the first origin that the bands still have to learn from."""
    task = predictor.task
    plain = not (task.day_vectors or task.found.hold or task.cadence.counted or task.cadence.months)
    # A run of an older format has no `sample`, and scales new series by all their rows.
    if not (plain and task.spec.sample) or asked.now or asked.needs_all_series:
        return None
    if most_values(source, new_data_spec(task, options)) < LARGE:
        return None
    step = task.cadence.step_seconds if task.cadence.per_day < 1 else DAY / task.cadence.per_day
    step *= 7 / len(task.cadence.weekdays or range(7))
    reach = max((predictor.engine.history + 2 * task.lead) * step + DAY, FEWEST_DAYS * DAY)
    since = predictor.residuals.until if predictor.residuals else 2**60
    return Recent(
        math.ceil(reach), since, math.ceil(FORGOTTEN * Schedule.of(task).half_life * step)
    )


def read_part(
    predictor: Predictor, part: Selection, options: Mapping[str, Any], asked: Request
) -> Panel:
    """The same rows from any kind of file, though only Parquet can skip the others unread."""
    recent = recent_for(predictor, part.source, options, asked)
    panel = read_for(predictor.task, replace(part, recent=recent), options)
    if not recent:
        return panel
    first = recent.first(panel.seconds[panel.last_measured])
    start = int(panel.seconds.searchsorted(first.min()))
    panel = panel.between(start, len(panel))
    older = panel.seconds < first[:, None]
    return blanked(panel, older, ("target", "past", "future")) if older.any() else panel


def predict_all(
    predictor: Predictor,
    data: Source,
    options: Mapping[str, Any],
    asked: Request,
    own_paths: OwnPaths | None,
) -> pd.DataFrame:
    """For the Python API, which holds the forecasts of all parts in memory."""
    if as_frame(data) is not None or asked.needs_all_series:
        return predict(predictor, read_for(predictor.task, data, options), asked, own_paths)
    frames = results_of(
        parts_of(predictor.task, cast(Locations, data), options),
        lambda part: predict(predictor, read_part(predictor, part, options, asked), asked),
    )
    return pd.concat(frames, ignore_index=True)
