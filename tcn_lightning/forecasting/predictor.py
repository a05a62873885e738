"""What it takes to forecast from a file. A checkpoint has it, and so has an ONNX export."""

from typing import Protocol

from tcn_lightning.data.panel import Panel
from tcn_lightning.data.task import Task
from tcn_lightning.evaluation.applied import Applied
from tcn_lightning.evaluation.bands import ErrorRecord


class Predictor(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def task(self) -> Task: ...

    @property
    def history(self) -> int: ...

    @property
    def knows_series(self) -> bool: ...

    @property
    def errors(self) -> ErrorRecord | None: ...

    @property
    def quantiles(self) -> tuple[float, ...]: ...

    def applied_to(self, panel: Panel, known_until: int) -> Applied:
        """Series that it never saw are scaled by their steps before `known_until`."""
