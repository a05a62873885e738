"""What the named model reads beside the pretrained network: how each step differs from usual."""

import torch
from torch import Tensor

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.components.inputs import Inputs
from tcn_lightning.components.settings import NetworkSettings
from tcn_lightning.data.cycle import cycle_of
from tcn_lightning.features.trailing import FARTHEST, squash

LONGEST_LAG = 7  # cycles


class SurpriseInputs(Inputs):
    """The plain inputs, and the target's distance from a cycle and a week before, with its change.

    Far values are squashed and missing ones are zero, so that a faulty feed stays within reach.
    """

    surprise_unit: Tensor

    def __init__(self, shapes: Shapes, settings: NetworkSettings, window: int | None) -> None:
        shapes = shapes.model_copy(update={"window": window or shapes.window})
        super().__init__(shapes, settings, whole_horizon=True)
        period, long = cycle_of(shapes.step_seconds, shapes.periods)
        self.distances = [period, long * period] if 1 < long <= LONGEST_LAG else [period]
        self.context_history = shapes.window + self.distances[-1] + 1
        self.past_size += 2 * len(self.distances) * shapes.targets + 2 * shapes.past
        self.register_buffer("surprise_unit", torch.ones(2 * len(self.distances) * shapes.targets))

    def _surprises(self, batch: Batch, start: int, stop: int) -> Tensor:
        parts = []
        for lag in self.distances:
            surprise, real = _differences(batch.target, batch.observed, lag, start - 1, stop)
            parts += [surprise[:, 1:], _differences(surprise, real, 1, 1, stop + 1 - start)[0]]
        return torch.cat(parts, -1)

    def fit_statistics(self, sample: Batch) -> None:
        super().fit_statistics(sample)
        sizes = self._surprises(sample, sample.first_origin, sample.target.shape[1]).abs()
        self.surprise_unit = (sizes.sum((0, 1)) + 1) / ((sizes > 0).sum((0, 1)) + 1)

    def past_features(
        self, batch: Batch, start: int, stop: int, lags: Tensor, lags_ahead: Tensor
    ) -> Tensor:
        plain = super().past_features(batch, start, stop, lags, lags_ahead)
        surprises = self._surprises(batch, start, stop) / self.surprise_unit
        return squash(torch.cat([plain, surprises], -1)).clamp(-FARTHEST, FARTHEST)

    def past_covariates(self, batch: Batch, start: int, stop: int) -> Tensor:
        values = batch.past.clamp(-FARTHEST, FARTHEST)
        known = ~batch.past_missing
        changes, _ = _differences(values, known, self.distances[0], start, stop)
        return torch.cat([(values * known)[:, start:stop], changes, ~known[:, start:stop]], -1)

    def future_covariates(self, batch: Batch, start: int, lags: Tensor) -> Tensor:
        return batch.future[:, start:].clamp(-FARTHEST, FARTHEST) * ~batch.future_missing[:, start:]

    def names(
        self, targets: list[str], past: list[str], future: list[str], static: list[str]
    ) -> list[str]:
        surprises = [
            f"{target} less {lag} steps before{change}"
            for lag in self.distances
            for change in ("", ", change")
            for target in targets
        ]
        of_past = [f"{name}{part}" for part in ("", " change", " missing") for name in past]
        return super().names(targets, [*surprises, *of_past], future, static)


def _differences(
    values: Tensor, real: Tensor, lag: int, start: int, stop: int
) -> tuple[Tensor, Tensor]:
    """Of the steps `start` to `stop` from `lag` steps before; and where both values are real."""
    now = slice(start, stop)
    then = slice(start - lag, stop - lag)
    both = real[:, now] & real[:, then]
    return (values[:, now] - values[:, then]) * both, both
