"""The per-step inputs that any network can read."""

import torch
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.nn.calendar import Calendar, CalendarFields
from tcn_lightning.nn.seasonal import SeasonalReferences

SMALLEST_UNIT = 1e-3  # in scaled units: keeps a flat series from dividing by zero


def typical_size(values: Tensor, axes: tuple[int, ...]) -> Tensor:
    return values.square().mean(axes).sqrt().clamp_min(SMALLEST_UNIT)


class Inputs(nn.Module):
    """Splits a step's inputs by when they are known: once `measured`, or `planned` in advance.

    With the level, seasonal and calendar parts off, they are just the target and the covariates.
    """

    change_unit: Tensor
    deviation_unit: Tensor

    def __init__(
        self,
        shapes: Shapes,
        level: bool,
        seasonal: SeasonalReferences,
        calendar: Calendar | CalendarFields | None,
        embedding: int,
    ) -> None:
        super().__init__()
        self.level = level
        self.seasonal = seasonal
        self.calendar = calendar
        self.embedding = nn.Embedding(shapes.series, embedding) if embedding else None
        references = shapes.targets * self.seasonal.size
        self.measured_size = shapes.targets * (3 if level else 1) + references
        self.constant_size = shapes.static + embedding  # the last of the planned inputs
        self.planned_size = shapes.future + 2 * references + self.constant_size
        self.planned_size += len(calendar.names) if calendar else 0
        # Differences are far smaller than the values themselves, and get units of their own.
        self.register_buffer("change_unit", torch.ones(shapes.targets))
        self.register_buffer("deviation_unit", torch.ones(shapes.targets, self.seasonal.size))

    @property
    def reach(self) -> int:
        """How many steps before a step its inputs read."""
        return self.seasonal.reach + int(self.level or self.seasonal.size > 0)

    def adapt(self, sample: Batch) -> None:
        """Fit the units of differences on a sample of the training part."""
        target, start = sample.target, self.seasonal.reach
        self.change_unit = typical_size(target.diff(dim=1), (0, 1))
        deviations = target[:, start:, :, None] - self.seasonal(target, start)
        self.deviation_unit = typical_size(deviations, (0, 1))
        if self.calendar:
            self.calendar.adapt(sample.clock)

    def names(
        self, targets: list[str], past: list[str], future: list[str], static: list[str]
    ) -> list[str]:
        """Of a step's measured, past and planned inputs, given those of the batch's columns."""
        references = [(target, lag) for target in targets for lag in self.seasonal.names]
        of_level = ("change", "gap") if self.level else ()
        return [
            *targets,
            *(f"{target} {part}" for part in of_level for target in targets),
            *(f"{target} less {lag}" for target, lag in references),
            *past,
            *future,
            *(f"{target} {lag}" for target, lag in references),
            *(f"{target} change {lag}" for target, lag in references),
            *(self.calendar.names if self.calendar else ()),
            *static,
            *(f"series {at}" for at in range(self.constant_size - len(static))),
        ]

    def references(self, batch: Batch, start: int) -> tuple[Tensor, Tensor]:
        """Seasonal references of steps `start` onwards, and of the step before each."""
        if not self.seasonal.size:
            empty = self.seasonal(batch.target, start)
            return empty, empty
        references = self.seasonal(batch.target, start - 1)
        return references[:, 1:], references[:, :-1]

    def measured(
        self, value: Tensor, before: Tensor, observed: Tensor, references: Tensor
    ) -> Tensor:
        """The value, its change, whether it is real, and how far it lies from its references."""
        parts = [value]
        if self.level:
            parts += [(value - before) / self.change_unit, 1 - observed.to(value.dtype)]
        parts.append(((value[..., None] - references) / self.deviation_unit).flatten(-2))
        return torch.cat(parts, -1)

    def measured_between(self, batch: Batch, start: int, stop: int, references: Tensor) -> Tensor:
        """`measured` for steps `start` to `stop`, given references from `start` onwards."""
        value = batch.target[:, start:stop]
        before = batch.target[:, start - 1 : stop - 1] if self.level else value
        observed = batch.observed[:, start:stop]
        return self.measured(value, before, observed, references[:, : stop - start])

    def planned(self, batch: Batch, start: int, references: Tensor, before: Tensor) -> Tensor:
        """What is known in advance about steps `start` onwards: (B, T - start, planned_size)."""
        changes = (references - before) / self.change_unit[:, None]
        parts = [batch.future[:, start:], references.flatten(2), changes.flatten(2)]
        if self.calendar:
            parts.append(self.calendar(batch.clock[:, start:]))
        constants = [batch.static]
        if self.embedding:
            constants.append(self.embedding(batch.series))
        parts += [constant[:, None].expand(-1, references.shape[1], -1) for constant in constants]
        return torch.cat(parts, -1)
