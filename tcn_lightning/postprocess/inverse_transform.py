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


def bounding_columns(task: Task) -> list[tuple[int, str, int]]:
    """For each covariate that `dataset.bounds` names: its side, its role and its place there."""
    named = task.spec.bounds if isinstance(task.spec.bounds, tuple) else ()
    return [
        (side, role, place)
        for side, name in enumerate(named)
        for role in ("future", "static")
        for place, column in enumerate(getattr(task.scaling, role))
        if column.name == name
    ]


class InverseTransform(NamedTuple):
    """Of N origins. All arrays, or all tensors, as in an export."""

    centre: Any  # (N, C), like the next
    scale: Any
    lowest: Any  # (N, H, C), or what broadcasts to it, like the next
    highest: Any

    @classmethod
    def at(cls, data: TaskData, rows: Array, origins: Array) -> "InverseTransform":
        scaled = data.scaled
        (lowest, lifted, highest) = bounds_of(data.task)
        lowest = np.where(scaled.negative_from[rows] <= origins[:, None], lifted, lowest)
        task = data.task
        factor = scaled.factor[rows, None]  # bounds are in the unit of training
        bounds = [lowest[:, None] * factor, highest * factor]
        steps = origins[:, None] + np.arange(task.gap, task.lead) + 1
        for side, role, place in bounding_columns(task):
            column = getattr(task.scaling, role)[place]
            limits = column.known_values(getattr(data.panel, role))
            at = steps * (role == "future")
            values = limits[rows[:, None], at]
            for age in range(1, column.spacing):  # a coarser column holds until its next value
                values = np.where(
                    np.isnan(values), limits[rows[:, None], (at - age).clip(0)], values
                )
            values = np.where(np.isnan(values), (-np.inf, np.inf)[side], values)[..., None]
            # A column may have changed its unit along with the target, so the looser bound holds.
            bounds[side] = (np.minimum, np.maximum)[side](values, values * factor)
        return cls(scaled.centre[rows], scaled.scale[rows], *bounds)

    def unscaled(self, point: Any, below: Any, above: Any) -> list[Any]:
        """(N, H, C) -> (N, H, C, 1)"""
        centre = self.centre[:, None]
        scale = self.scale[:, None]
        return [part[..., None] for part in (point * scale + centre, below * scale, above * scale)]

    def bounded(self, quantiles: Any) -> Any:
        return quantiles.clip(self.lowest[..., None], self.highest[..., None])
