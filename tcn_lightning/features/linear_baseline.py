"""The linear forecast that a network starts from, so that it learns only what is left."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from tcn_lightning.batch import WHOLE
from tcn_lightning.features.rolling_stats import RollingStats
from tcn_lightning.features.trailing import SMALLEST_UNIT, squash, typical_size

REWEIGHTINGS = 6
PENALTY, SCARCE_PENALTY = 1e-4, 0.3
OFFSET_SCALE = 0.3  # many coefficients move together, so each gets a share of a typical error


class BaselineTerms(NamedTuple):
    """What the baseline reads at M origins."""

    base: Tensor  # (B, M, 1, C)
    regressors: Tensor  # (B, M, H, C, size)
    scale: Tensor  # (B, M, 1, C), the size of recent errors as a share of the usual
    steps: slice = WHOLE  # those of the horizon that `regressors` holds
    features: Tensor | None = None  # (B, M, H, ...), further inputs for a decoder
    in_context: Tensor | None = None  # (B, M, H, C), the forecast of in-context learning
    marks: Tensor | None = None  # (B, M, H, C, 4), what that gives to measure a band by


def least_absolute(x: Tensor, y: Tensor, counts: Tensor, penalty: float) -> tuple[Tensor, Tensor]:
    """Regressions of y (..., points, 1) on x (..., points, K): their weights and mean errors."""
    x, y, counts = x.double(), y.double(), counts.double()
    total = counts.sum(-2, keepdim=True).clamp_min(1e-9)
    ridge = (1 + penalty * total) * torch.eye(x.shape[-1], device=x.device)
    emphasis = counts
    for _ in range(REWEIGHTINGS):  # least squares, with less emphasis on outliers each time
        weighted = (x * emphasis).mT
        weights = torch.linalg.solve(weighted @ x + ridge, weighted @ y)
        errors = (y - x @ weights).abs()
        unit = ((errors * counts).sum(-2, keepdim=True) / total).clamp_min(SMALLEST_UNIT)
        emphasis = counts * unit / errors.maximum(unit / 10)
    return weights.float(), unit.float()


class LinearBaseline(nn.Module):
    """The last value plus a regression on seasonal lags, per horizon step and target.

    It is fitted once, before training. For each point the network then gives a shift of the
    forecast and an offset of each coefficient, in units of the regression's typical error.
    """

    weights: Tensor
    term_unit: Tensor
    unit: Tensor

    def __init__(
        self, steps: int, targets: int, lags: int, level: bool, rolling: RollingStats | None
    ) -> None:
        super().__init__()
        self.level, self.local = level, (local := rolling is not None)
        self.farthest_level = rolling.farthest_level if rolling else math.inf
        self.size = lags * (2 if level else 1) + local * (3 if level else 2)
        self.register_buffer("weights", torch.zeros(steps, targets, self.size))
        self.register_buffer("term_unit", torch.ones(steps, targets, self.size))
        self.register_buffer("unit", torch.ones(steps, targets))

    @property
    def active(self) -> bool:
        return self.level or self.size > 0

    def terms(self, last: Tensor, at_origin: Tensor, ahead: Tensor, local: Tensor) -> BaselineTerms:
        """From the value at each origin, `last` (B, M, C), and what is known around it.

        `at_origin` (B, M, C, K) are its lags, `ahead` (B, M, H, C, K) those of its horizon,
        and `local` (B, M, C, 3) its levels and scale.
        """
        last, at_origin, local = last[:, :, None], at_origin[:, :, None], local[:, :, None]
        scale = local[..., 2] if self.local else torch.ones_like(last)
        base, steady = torch.zeros_like(last), local[..., :2]
        if self.level:
            # How each lag went on from the origin, and how far the series stands from it now.
            # Zero is the mean of training, to which a bounded series returns, and a grown one not.
            home = last - last.clamp(-self.farthest_level, self.farthest_level)
            marks = [at_origin, steady, home[..., None]] if self.local else [at_origin]
            base, ahead, steady = last, ahead - at_origin, last[..., None] - torch.cat(marks, -1)
        steady = steady.expand(-1, -1, ahead.shape[2], -1, -1)
        return BaselineTerms(base, torch.cat([ahead, steady], -1), scale)

    def fit_statistics(
        self, terms: BaselineTerms, actual: Tensor, counts: Tensor, scarce: bool = False
    ) -> None:
        """Fit the regression to the least absolute error; `counts` weighs each point.

        On `scarce` data it would fit every origin exactly, and its errors would say nothing.
        """
        if not self.active:
            return
        base, regressors, scale = terms[:3]
        regressors, left = regressors / scale[..., None], (actual - base) / scale
        counts = counts * scale
        self.term_unit = typical_size(regressors, (0, 1))
        # One regression per horizon step and target: (H, C, points, ...).
        x, y, counts = (
            part.flatten(0, 1).permute(1, 2, 0, 3).contiguous()
            for part in (regressors / self.term_unit, left[..., None], counts[..., None])
        )
        weights, unit = least_absolute(x, y, counts, SCARCE_PENALTY if scarce else PENALTY)
        unit = unit.mean(0, keepdim=True).expand_as(unit).contiguous() if scarce else unit
        self.weights, self.unit = weights[..., 0] / self.term_unit, unit[..., 0, 0]

    def as_inputs(self, terms: BaselineTerms) -> Tensor:
        """The regressors and features as a network's inputs: (B, M, H, C x size + ...)."""
        unit = self.term_unit[terms.steps] * terms.scale[..., None]
        inputs = squash(terms.regressors / unit).flatten(-2)
        return inputs if terms.features is None else torch.cat([inputs, terms.features], -1)

    def typical_error(self, terms: BaselineTerms) -> Tensor:
        """Of the regression, at each origin's scale: (B, M, H, C)."""
        return self.unit[terms.steps] * terms.scale

    def forward(self, shift: Tensor, coefficient_offsets: Tensor, terms: BaselineTerms) -> Tensor:
        """The point forecast, (B, M, H, C)."""
        unit = OFFSET_SCALE * self.unit[..., None] / self.term_unit
        weights = torch.addcmul(self.weights[terms.steps], coefficient_offsets, unit[terms.steps])
        return terms.base + self.typical_error(terms) * shift + (weights * terms.regressors).sum(-1)
