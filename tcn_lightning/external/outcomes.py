"""What forecasts are scored against."""

from typing import NamedTuple

from tcn_lightning.data.panel import Panel
from tcn_lightning.data.task import Task


class Outcomes(NamedTuple):
    panel: Panel
    by_ends: bool  # whether its steps are labelled by their ends
    series_columns: tuple[str, ...]  # of its file
    task: Task | None = None  # of a run to compare with
