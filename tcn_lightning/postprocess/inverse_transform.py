"""The way from scaled values back to the data's own units and bounds."""

from typing import Any, NamedTuple

import numpy as np

from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.task import Task
from tcn_lightning.data.task_data import TaskData


def bounds_of(task: Task) -> tuple[Array, Array, Array]:
    """By target: the lowest forecast, the lowest after a negative value, and the highest."""
    lowest = np.array([-np.inf if low is None else low for low, _ in task.bounds], np.float64)
    highest = np.array([np.inf if high is None else high for _, high in task.bounds], np.float64)
    return lowest, np.full_like(lowest, -np.inf) if task.spec.bounds == "auto" else lowest, highest


class InverseTransform(NamedTuple):
    """Of N origins. Each is (N, C): all arrays, or all tensors, as in an export."""

    centre: Any
    scale: Any
    lowest: Any
    highest: Any

    @classmethod
    def at(cls, data: TaskData, rows: Array, origins: Array) -> "InverseTransform":
        scaled, (lowest, lifted, highest) = data.scaled, bounds_of(data.task)
        lowest = np.where(scaled.negative_from[rows] <= origins[:, None], lifted, lowest)
        return cls(scaled.centre[rows], scaled.scale[rows], lowest, highest[None])

    def unscaled(self, point: Any, below: Any, above: Any) -> list[Any]:
        """(N, H, C) -> (N, H, C, 1)"""
        centre, scale = self.centre[:, None], self.scale[:, None]
        return [part[..., None] for part in (point * scale + centre, below * scale, above * scale)]

    def bounded(self, quantiles: Any) -> Any:
        return quantiles.clip(self.lowest[:, None, :, None], self.highest[:, None, :, None])
