"""The plain inputs of the papers: the target, the covariates and the calendar of each step."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.components.settings import NetworkSettings
from tcn_lightning.features.calendar import Calendar, CalendarFields
from tcn_lightning.features.trailing import typical_size
from tcn_lightning.nn.embedding import SeriesEmbedding

AUTO_EMBEDDING = 8


class Features(NamedTuple):
    """What a network reads of a batch. Sequences begin with its first window."""

    past: Tensor  # known once a step has happened; up to the last origin
    future: Tensor  # known in advance; up to the end of the last horizon
    lags: Tensor  # see `Inputs.lags`
    target: Tensor  # as the inputs read it, over the whole batch
    terms: Any = None  # what a decoder reads beside the state

    def window(self, ahead: int = 0) -> Tensor:
        """Each past step, with what is known in advance of the step `ahead` steps later."""
        return torch.cat([self.past, self.future[:, ahead : ahead + self.past.shape[1]]], -1)


class Inputs(nn.Module):
    """Turns a batch into `Features`. Other kinds of inputs subclass it, and add to these.

    A network that feeds its forecasts back puts each step together from the single methods.
    Only the frozen inputs of `legacy/` fill in `lags` and `cleaned`.
    """

    change_unit: Tensor
    past_reach = 0  # how many steps before a step its past covariates are read
    context_history = 0  # steps before an origin that it reads if they are there

    def __init__(self, shapes: Shapes, settings: NetworkSettings, whole_horizon: bool) -> None:
        super().__init__()
        self.shapes = shapes
        self.whole_horizon = whole_horizon
        self.level = settings.level
        self.reach = int(settings.level)  # how many steps before a step its inputs read
        self.calendar: Calendar | CalendarFields | None = None
        if settings.calendar is True:
            self.calendar = Calendar(shapes.step_seconds, shapes.train_days)
        elif settings.calendar:
            self.calendar = CalendarFields(settings.calendar, settings.calendar_code)
        width = settings.embedding
        if width == "auto":
            width = AUTO_EMBEDDING if shapes.series > 1 else 0
        optional = settings.embedding == "auto"
        self.embedding = SeriesEmbedding(shapes.series, width, optional) if width else None
        self.constant_size = shapes.static + width  # the last of the future features
        self.past_size = shapes.targets * (3 if settings.level else 1) + shapes.past
        self.future_size = shapes.future + self.constant_size
        self.future_size += len(self.calendar.names) if self.calendar else 0
        # A change is far smaller than the value itself, and so gets a unit of its own.
        self.register_buffer("change_unit", torch.ones(shapes.targets))

    def forward(self, batch: Batch) -> Features:
        x = Features(*(batch.prepared or self.prepare(batch)))
        terms = self.horizon_terms(x, batch) if self.whole_horizon else None
        return x._replace(future=self.with_series(x.future, batch), terms=terms)

    def prepare(self, batch: Batch) -> Features:
        """The part of `forward` that needs no weights."""
        start = batch.first_origin - self.shapes.window + 1
        stop = batch.first_origin + batch.span
        batch = self.cleaned(batch)
        lags = self.lags(batch, start)
        own = self.past_features(batch, start, stop, lags, lags[:, self.shapes.lead :])
        past = torch.cat([own, self.past_covariates(batch, start, stop)], -1)
        return Features(past, self.future_features(batch, start, lags), lags, batch.target)

    def horizon_terms(self, x: Features, batch: Batch) -> Any:
        """The decoder's terms for whole horizons."""
        return self.step_terms(batch.at_origins(x.target, batch.first_origin), x.lags, x.lags)

    def fit_statistics(self, sample: Batch) -> None:
        self.change_unit = typical_size(sample.target.diff(dim=1), (0, 1))
        if self.calendar:
            self.calendar.fit_statistics(sample.clock)

    def names(
        self, targets: list[str], past: list[str], future: list[str], static: list[str]
    ) -> list[str]:
        """Of the columns of `Features.window`, given those of the batch's."""
        return [*targets, *self._level_names(targets), *past, *future, *self._last_names(static)]

    def _level_names(self, targets: list[str]) -> list[str]:
        return [f"{name} {part}" for part in ("change", "gap") for name in targets if self.level]

    def _last_names(self, static: list[str]) -> list[str]:
        series = [f"series {at}" for at in range(self.constant_size - len(static))]
        return [*(self.calendar.names if self.calendar else ()), *static, *series]

    def cleaned(self, batch: Batch) -> Batch:
        """The batch that the methods below take. Losses need the target as it was."""
        return batch

    def lags(self, batch: Batch, start: int) -> Tensor:
        """What the target's past says of each step from `start` on, a whole lead before it.

        It is (B, T - start, C, columns). Plain inputs have no such columns.
        """
        return batch.target[:, start:, :, None][..., :0]

    def target_features(
        self, value: Tensor, before: Tensor, observed: Tensor, lags: Tensor, lags_ahead: Tensor
    ) -> Tensor:
        """Of a value, be it measured or fed back. `lags_ahead` are those of what it forecasts."""
        if not self.level:
            return value
        change = (value - before) / self.change_unit
        return torch.cat([value, change, 1 - observed.to(value.dtype)], -1)

    def past_features(
        self, batch: Batch, start: int, stop: int, lags: Tensor, lags_ahead: Tensor
    ) -> Tensor:
        """The `target_features` of steps `start` to `stop`. Both lags begin with `start` too."""
        value = batch.target[:, start:stop]
        before = batch.target[:, start - 1 : stop - 1] if self.level else value
        observed = batch.observed[:, start:stop]
        steps = slice(stop - start)
        return self.target_features(value, before, observed, lags[:, steps], lags_ahead[:, steps])

    def past_covariates(self, batch: Batch, start: int, stop: int) -> Tensor:
        return batch.past[:, start:stop]

    def future_covariates(self, batch: Batch, start: int, lags: Tensor) -> Tensor:
        return batch.future[:, start:]

    def future_features(self, batch: Batch, start: int, lags: Tensor) -> Tensor:
        """Of steps `start` onwards. The last columns are missing until `with_series` adds them."""
        parts = [self.future_covariates(batch, start, lags)]
        if self.calendar:
            parts.append(self.calendar(batch.clock[:, start:]))
        return torch.cat([*parts, batch.static[:, None].expand(-1, lags.shape[1], -1)], -1)

    def with_series(self, future: Tensor, batch: Batch) -> Tensor:
        if not self.embedding:
            return future
        vectors = self.embedding(batch.series)[:, None].expand(-1, future.shape[1], -1)
        return torch.cat([future, vectors], -1)

    def step_terms(self, last: Tensor, lags: Tensor, lags_ahead: Tensor) -> Any:
        """The decoder's terms for forecasts from the values `last`, (B, M, C)."""
        return last[:, :, None] if self.level else torch.zeros_like(last[:, :, None])
