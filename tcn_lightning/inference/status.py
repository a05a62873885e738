"""What a program is told of each series: the `status` of its forecast, or why it has none."""

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import Seconds
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.screening import RECENT_CYCLES
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.bridging import ON_TIME, late_since
from tcn_lightning.inference.request import Request
from tcn_lightning.inference.totals import groups_of

Skipped = dict[str, str]  # the reason, by series
# Of several that hold, the last is given.
STATUSES = "ok", "short history", "missing covariates", "screened", "late"


def statuses_of(data: TaskData, origins: Seconds, steps: int, history: int, screens: bool) -> Array:
    """(S, C): places in `STATUSES`, for forecasts of `steps` that should have this `history`."""
    task = data.task
    scaled = data.scaled
    origins = np.broadcast_to(origins, scaled.zero.shape)
    rows = np.arange(len(origins))[:, None]
    columns = np.arange(origins.shape[1])
    found = np.zeros(origins.shape, np.int64)
    found[data.panel.last_measured + 1 - scaled.first < history] = STATUSES.index("short history")
    spare = 2 * task.cadence.clock_change if task.day_ahead else 0
    ahead = origins[..., None] + 1 + np.arange(task.gap + min(steps, task.horizon - spare))
    lacking = scaled.future_missing[rows[..., None], ahead].any((-2, -1))
    found[lacking] = STATUSES.index("missing covariates")
    recent = origins - RECENT_CYCLES * next(iter(task.periods), 1)
    for fault in data.faults if screens else ():
        own = fault.row, fault.column
        doubted = fault.noticed <= origins[own] < fault.believed
        if doubted or fault.mended > max(fault.start, recent[own]):
            found[own] = STATUSES.index("screened")
    late = origins < origins.max()
    if not scaled.observed[rows, origins, columns].all():
        late |= late_since(data)[rows, origins, columns] != ON_TIME
    found[late] = STATUSES.index("late")
    return found


def status_column(frame: pd.DataFrame, data: TaskData, statuses: Array, asked: Request) -> Array:
    """A total, or a day vector, has the last of the `STATUSES` that its members have."""
    names, groups = groups_of(data.panel, asked.total_by)
    targets = (data.task.day_vectors or data.task).targets
    worst = np.zeros((len(names), len(targets)), np.int64)
    np.maximum.at(worst, groups, statuses.reshape(len(groups), len(targets), -1).max(-1))
    rows = pd.Index(names).get_indexer(frame["series"])
    columns = pd.Index(targets).get_indexer(frame["target"])
    return np.array(STATUSES, object)[worst[rows, columns]]
