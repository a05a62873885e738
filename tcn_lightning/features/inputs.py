"""The per-step inputs that any network can read."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.features.calendar import Calendar, CalendarFields
from tcn_lightning.features.covariates import CovariateContext
from tcn_lightning.features.rolling_stats import USUAL_SPAN, RollingStats, despiked
from tcn_lightning.features.seasonal_lags import SeasonalLags
from tcn_lightning.features.trailing import squash, typical_size
from tcn_lightning.nn.embedding import SeriesEmbedding


class TargetFeatures(NamedTuple):
    """What the target's own past says of each step, a whole lead before it: (B, steps, C, ...)."""

    lagged: Tensor
    before: Tensor  # the lagged values of the step before
    local: Tensor  # level, slow level and scale; no columns without rolling statistics


class Inputs(nn.Module):
    """Splits a step's inputs by when they are known: once `measured`, or `planned` in advance.

    With all the optional parts off, they are just the target and the covariates.
    """

    change_unit: Tensor
    deviation_unit: Tensor

    def __init__(
        self,
        shapes: Shapes,
        level: bool,
        seasonal: SeasonalLags,
        calendar: Calendar | CalendarFields | None,
        embedding: SeriesEmbedding | None,
        rolling_stats: RollingStats | None = None,
        covariate_changes: bool = False,
    ) -> None:
        super().__init__()
        self.level = level
        self.lead = shapes.lead
        self.seasonal = seasonal
        self.calendar = calendar
        self.embedding = embedding
        self.rolling_stats = rolling_stats
        span = next(iter(seasonal.periods), min(USUAL_SPAN, shapes.window))
        self.past_context, self.future_context = (
            CovariateContext(columns, cycles, span) if covariate_changes and columns else None
            for columns, cycles in (
                (shapes.past, seasonal.periods[:1]),
                (shapes.future, seasonal.latest),
            )
        )
        lagged = shapes.targets * seasonal.size
        local = shapes.targets * bool(rolling_stats)
        self.measured_size = shapes.targets * (3 if level else 1) + lagged + 2 * local
        self.past_size = self.past_context.size if self.past_context else shapes.past
        self.future_size = self.future_context.size if self.future_context else shapes.future
        # The constants are the last of the planned inputs.
        self.constant_size = shapes.static + (embedding.embedding_dim if embedding else 0)
        self.planned_size = self.future_size + 2 * lagged + local + self.constant_size
        self.planned_size += len(calendar.names) if calendar else 0
        # Differences are far smaller than the values themselves, and get units of their own.
        self.register_buffer("change_unit", torch.ones(shapes.targets))
        self.register_buffer("deviation_unit", torch.ones(shapes.targets, seasonal.size))

    @property
    def reach(self) -> int:
        """How many steps before a step its inputs read."""
        reach = self.seasonal.reach + int(self.level or self.seasonal.size > 0)
        if rolling := self.rolling_stats:
            reach = max(reach, self.lead + rolling.reach) + rolling.span + rolling.growth_span - 1
        return max(reach, self.past_reach, self.future_context.reach if self.future_context else 0)

    @property
    def past_reach(self) -> int:
        return self.past_context.reach if self.past_context else 0

    def cleaned(self, batch: Batch) -> Batch:
        """The batch that the other methods take. Losses need the target as it was."""
        if not (rolling := self.rolling_stats):
            return batch
        return replace(batch, target=despiked(batch.target, rolling.span, rolling.growth_span))

    def fit_statistics(self, sample: Batch) -> None:
        """Fit the units of differences on a sample of the training part."""
        target = sample.target
        start = self.seasonal.reach
        self.change_unit = typical_size(target.diff(dim=1), (0, 1))
        deviations = target[:, start:, :, None] - self.seasonal(sample, start)
        self.deviation_unit = typical_size(deviations, (0, 1))
        if self.calendar:
            self.calendar.fit_statistics(sample.clock)
        if self.rolling_stats:
            self.rolling_stats.fit_statistics(target)
        if self.past_context:
            self.past_context.fit_statistics(sample.past, sample.past_missing)
        if self.future_context:
            self.future_context.fit_statistics(sample.future, sample.future_missing)

    def names(
        self, targets: list[str], past: list[str], future: list[str], static: list[str]
    ) -> list[str]:
        """Of a step's measured, past and planned inputs, given those of the batch's columns."""
        lagged = [(target, lag) for target in targets for lag in self.seasonal.names]

        def of_targets(wanted: object, *parts: str) -> list[str]:
            return [f"{target} {part}" for part in parts for target in targets if wanted]

        return [
            *targets,
            *of_targets(self.level, "change", "gap"),
            *(f"{target} less {lag}" for target, lag in lagged),
            *of_targets(self.rolling_stats, "less level", "scale"),
            *(self.past_context.names(past) if self.past_context else past),
            *(self.future_context.names(future) if self.future_context else future),
            *(f"{target} {lag}" for target, lag in lagged),
            *(f"{target} change {lag}" for target, lag in lagged),
            *of_targets(self.rolling_stats, "level"),
            *(self.calendar.names if self.calendar else ()),
            *static,
            *(f"series {at}" for at in range(self.constant_size - len(static))),
        ]

    def target_features(self, batch: Batch, start: int) -> TargetFeatures:
        """Of steps `start` onwards."""
        target = batch.target
        shifted = int(self.seasonal.size > 0)
        lagged = self.seasonal(batch, start - shifted)
        if self.rolling_stats:
            steps = start - self.lead, target.shape[1] - self.lead
            local = self.rolling_stats(target, batch.observed, *steps)
        else:
            local = target[:, start:, :, None][..., :0]
        return TargetFeatures(lagged[:, shifted:], lagged[:, : local.shape[1]], local)

    def measured(
        self, value: Tensor, before: Tensor, observed: Tensor, lagged: Tensor, local: Tensor
    ) -> Tensor:
        """The value, its change, whether it is real, and how far it lies from its lags."""
        change = (value - before) / self.change_unit
        deviations = (value[..., None] - lagged) / self.deviation_unit
        relative = []
        if self.rolling_stats:
            level, _, scale = local.unbind(-1)
            relative = [squash((value - level) / scale.sqrt()), scale.log()]
            value = squash(value)
            change = squash(change / scale)
            deviations = squash(deviations / scale[..., None])
        of_level = [change, 1 - observed.to(value.dtype)] if self.level else []
        return torch.cat([value, *of_level, deviations.flatten(-2), *relative], -1)

    def measured_between(
        self, batch: Batch, start: int, stop: int, lagged: Tensor, local: Tensor
    ) -> Tensor:
        """`measured` for steps `start` to `stop`, given the last two from `start` onwards."""
        value = batch.target[:, start:stop]
        count = stop - start
        before = batch.target[:, start - 1 : stop - 1] if self.level else value
        observed = batch.observed[:, start:stop]
        return self.measured(value, before, observed, lagged[:, :count], local[:, :count])

    def past(self, batch: Batch, start: int, stop: int) -> Tensor:
        """The covariates that are known once they have happened: (B, stop - start, past_size)."""
        if self.past_context:
            return self.past_context(batch.past, batch.past_missing, start, stop)
        return batch.past[:, start:stop]

    def planned(self, batch: Batch, start: int, features: TargetFeatures) -> Tensor:
        """What is known in advance about steps `start` onwards: (B, T - start, planned_size).

        The last columns are missing until `with_series` adds them.
        """
        lagged, before, local = features
        changes = (lagged - before) / self.change_unit[:, None]
        future = batch.future[:, start:]
        levels = []
        if self.future_context:
            stop = batch.future.shape[1]
            future = self.future_context(batch.future, batch.future_missing, start, stop)
        if self.rolling_stats:
            level = local[..., :1]
            scale = local[..., 2:]
            lagged = squash((lagged - level) / scale.sqrt())
            changes = squash(changes / scale)
            limit = self.rolling_stats.farthest_level
            levels = [squash(level[..., 0].clamp(-limit, limit))]
        parts = [future, lagged.flatten(2), changes.flatten(2), *levels]
        if self.calendar:
            parts.append(self.calendar(batch.clock[:, start:]))
        return torch.cat([*parts, batch.static[:, None].expand(-1, lagged.shape[1], -1)], -1)

    def with_series(self, planned: Tensor, batch: Batch) -> Tensor:
        """Add each series' vector, the only input that has weights."""
        if not self.embedding:
            return planned
        vectors = self.embedding(batch.series)[:, None].expand(-1, planned.shape[1], -1)
        return torch.cat([planned, vectors], -1)
