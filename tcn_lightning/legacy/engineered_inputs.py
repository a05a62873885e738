"""Inputs with seasonal lags, rolling statistics, covariates in context and in-context learning."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.components.inputs import Features, Inputs
from tcn_lightning.components.settings import NetworkSettings
from tcn_lightning.features.trailing import squash
from tcn_lightning.legacy.context_window import Context
from tcn_lightning.legacy.covariates import CovariateContext
from tcn_lightning.legacy.in_context import InContextForecaster
from tcn_lightning.legacy.origin_lags import OriginLags
from tcn_lightning.legacy.rolling_stats import USUAL_SPAN, RollingStats, despiked
from tcn_lightning.legacy.seasonal_lags import SeasonalLags
from tcn_lightning.legacy.settings import FrozenSettings


class BaselineTerms(NamedTuple):
    """What the linear baseline reads at M origins."""

    base: Tensor  # (B, M, 1, C)
    regressors: Tensor  # (B, M, H, C, regressors)
    scale: Tensor  # (B, M, 1, C), the size of recent errors as a share of the usual
    features: Tensor | None = None  # (B, M, H, ...), further inputs for a decoder
    in_context: Tensor | None = None  # (B, M, H, C), the forecast of in-context learning
    marks: Tensor | None = None  # (B, M, H, C, 4), what that gives to measure a band by


class PreparedTerms(NamedTuple):
    at_origin: Tensor  # (B, M, C, lags)
    ahead: Tensor  # (B, M, H, C, lags)
    context: Context | None


class EngineeredInputs(Inputs):
    """Its `lags` are the seasonal lags, those of the step before, and the rolling statistics."""

    deviation_unit: Tensor

    def __init__(
        self, shapes: Shapes, common: NetworkSettings, settings: FrozenSettings, whole_horizon: bool
    ) -> None:
        super().__init__(shapes, common, whole_horizon)
        in_context = settings.in_context and whole_horizon
        self.seasonal = seasonal = SeasonalLags(
            shapes,
            shapes.periods if settings.seasonal else (),
            settings.seasonal_cycles,
            furthest=shapes.train_steps // (2 if settings.relative else 3),
            slow=0 if in_context else settings.slow_cycles,  # which has a slow median of its own
        )
        self.register_buffer("deviation_unit", torch.ones(shapes.targets, seasonal.size))
        self.reach = seasonal.reach + int(self.level or seasonal.size > 0)
        self.past_size += shapes.targets * seasonal.size
        self.future_size += 2 * shapes.targets * seasonal.size

        self.rolling_stats: RollingStats | None = None
        if settings.relative:
            self.rolling_stats = rolling = RollingStats(shapes, follows_drift=settings.in_context)
            self.reach = max(self.reach, shapes.lead + rolling.reach)
            self.reach += rolling.span + rolling.growth_span - 1
            self.past_size += 2 * shapes.targets
            self.future_size += shapes.targets

        span = next(iter(seasonal.periods), min(USUAL_SPAN, shapes.window))
        self.past_context = self.future_context = None
        if settings.context and shapes.past:
            self.past_context = CovariateContext(shapes.past, seasonal.periods[:1], span)
            self.past_reach = self.past_context.reach
            self.reach = max(self.reach, self.past_reach)
            self.past_size += self.past_context.size - shapes.past
        if settings.context and shapes.future:
            self.future_context = CovariateContext(shapes.future, seasonal.latest, span)
            self.reach = max(self.reach, self.future_context.reach)
            self.future_size += self.future_context.size - shapes.future

        lags = seasonal.size
        self.origin_lags = self.in_context = None
        if settings.relative and whole_horizon and seasonal.size:
            self.origin_lags = OriginLags(shapes, seasonal)
            lags += self.origin_lags.size
        if in_context:
            self.in_context = InContextForecaster(shapes)
            self.context_history = self.in_context.window.history
            lags += self.in_context.lags
        self.regressors = 2 * lags if self.level else lags
        if settings.relative:
            self.regressors += 3 if self.level else 2

    def names(
        self, targets: list[str], past: list[str], future: list[str], static: list[str]
    ) -> list[str]:
        lagged = [(target, lag) for target in targets for lag in self.seasonal.names]
        relative = targets if self.rolling_stats else []
        return [
            *targets,
            *self._level_names(targets),
            *(f"{target} less {lag}" for target, lag in lagged),
            *(f"{target} {part}" for part in ("less level", "scale") for target in relative),
            *(self.past_context.names(past) if self.past_context else past),
            *(self.future_context.names(future) if self.future_context else future),
            *(f"{target} {lag}" for target, lag in lagged),
            *(f"{target} change {lag}" for target, lag in lagged),
            *(f"{target} level" for target in relative),
            *self._last_names(static),
        ]

    def cleaned(self, batch: Batch) -> Batch:
        if not (rolling := self.rolling_stats):
            return batch
        return replace(batch, target=despiked(batch.target, rolling.span, rolling.growth_span))

    def lags(self, batch: Batch, start: int) -> Tensor:
        parts = [super().lags(batch, start)]
        if self.seasonal.size:
            lagged = self.seasonal(batch, start - 1)
            parts += [lagged[:, 1:], lagged[:, :-1]]
        if self.rolling_stats:
            steps = start - self.shapes.lead, batch.target.shape[1] - self.shapes.lead
            parts.append(self.rolling_stats(batch.target, batch.observed, *steps))
        return torch.cat(parts, -1)

    def _seasonal(self, lags: Tensor) -> Tensor:
        return lags[..., : self.seasonal.size]

    def _rolling(self, lags: Tensor) -> Tensor:
        """The level, the slow level and the scale."""
        return lags[..., 2 * self.seasonal.size :]

    def target_features(
        self, value: Tensor, before: Tensor, observed: Tensor, lags: Tensor, lags_ahead: Tensor
    ) -> Tensor:
        change = (value - before) / self.change_unit
        deviations = (value[..., None] - self._seasonal(lags)) / self.deviation_unit
        relative = []
        if self.rolling_stats:
            level, _, scale = self._rolling(lags_ahead).unbind(-1)
            relative = [squash((value - level) / scale.sqrt()), scale.log()]
            value = squash(value)
            change = squash(change / scale)
            deviations = squash(deviations / scale[..., None])
        of_level = [change, 1 - observed.to(value.dtype)] if self.level else []
        return torch.cat([value, *of_level, deviations.flatten(-2), *relative], -1)

    def past_covariates(self, batch: Batch, start: int, stop: int) -> Tensor:
        if self.past_context:
            return self.past_context(batch.past, batch.past_missing, start, stop)
        return super().past_covariates(batch, start, stop)

    def future_covariates(self, batch: Batch, start: int, lags: Tensor) -> Tensor:
        future = batch.future[:, start:]
        if self.future_context:
            stop = batch.future.shape[1]
            future = self.future_context(batch.future, batch.future_missing, start, stop)
        lagged = self._seasonal(lags)
        before = self._seasonal(lags[..., self.seasonal.size :])
        changes = (lagged - before) / self.change_unit[:, None]
        levels = []
        if self.rolling_stats:
            level, _, scale = self._rolling(lags).split(1, -1)
            lagged = squash((lagged - level) / scale.sqrt())
            changes = squash(changes / scale)
            limit = self.rolling_stats.farthest_level
            levels = [squash(level[..., 0].clamp(-limit, limit))]
        return torch.cat([future, lagged.flatten(2), changes.flatten(2), *levels], -1)

    def prepare(self, batch: Batch) -> Features:
        x = super().prepare(batch)
        if not self.whole_horizon:
            return x
        lagged = self._seasonal(x.lags)
        at_origin = batch.at_origins(lagged, self.shapes.window - 1)
        ahead = batch.horizons(lagged)
        if self.origin_lags:
            own = self.origin_lags(batch, x.target, lagged)
            at_origin = torch.cat([at_origin, own[0]], -1)
            ahead = torch.cat([ahead, own[1]], -1)
        context = self.in_context.window(batch) if self.in_context else None
        return x._replace(terms=PreparedTerms(at_origin, ahead, context))

    def horizon_terms(self, x: Features, batch: Batch) -> BaselineTerms:
        at_origin, ahead, context = x.terms
        point = features = marks = None
        if self.in_context:
            point, *own, features, marks = self.in_context(context, batch)
            at_origin = torch.cat([at_origin, own[0]], -1)
            ahead = torch.cat([ahead, own[1]], -1)
        last = batch.at_origins(x.target, batch.first_origin)
        rolling = batch.at_origins(self._rolling(x.lags), self.shapes.window - 1 + self.shapes.lead)
        terms = self._terms(last, at_origin, ahead, rolling)
        return terms._replace(features=features, in_context=point, marks=marks)

    def step_terms(self, last: Tensor, lags: Tensor, lags_ahead: Tensor) -> BaselineTerms:
        ahead = self._seasonal(lags_ahead)[:, :, None]
        return self._terms(last, self._seasonal(lags), ahead, self._rolling(lags_ahead))

    def _terms(
        self, last: Tensor, at_origin: Tensor, ahead: Tensor, rolling: Tensor
    ) -> BaselineTerms:
        """From each origin's value (B, M, C), and the lags of that origin and of its horizon."""
        last, at_origin, rolling = (part[:, :, None] for part in (last, at_origin, rolling))
        scale = rolling[..., 2] if self.rolling_stats else torch.ones_like(last)
        base = torch.zeros_like(last)
        steady = rolling[..., :2]
        if self.level:
            # How each lag went on from the origin, and how far the series stands from it now.
            marks = [at_origin]
            if self.rolling_stats:
                # Zero is the mean of training. A bounded series returns to it; a grown one not.
                limit = self.rolling_stats.farthest_level
                marks += [steady, (last - last.clamp(-limit, limit))[..., None]]
            base = last
            ahead = ahead - at_origin
            steady = last[..., None] - torch.cat(marks, -1)
        steady = steady.expand(-1, -1, ahead.shape[2], -1, -1)
        return BaselineTerms(base, torch.cat([ahead, steady], -1), scale)
