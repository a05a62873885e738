"""Causal statistics of a sequence, and the squashing that keeps any input within reach."""

import torch.nn.functional as F
from torch import Tensor

SMALLEST_UNIT = 1e-3  # in scaled units: keeps a flat series from dividing by zero
NEARLY_ZERO = 2e-3  # likewise


def typical_size(values: Tensor, axes: tuple[int, ...]) -> Tensor:
    return values.square().mean(axes).sqrt().clamp_min(SMALLEST_UNIT)


def squash(values: Tensor) -> Tensor:
    """Linear near zero and a square root far from it. `asinh` would cost twenty times as much."""
    return values * (1 + 0.5 * values.abs()).rsqrt()


def trailing_mean(values: Tensor, span: int, start: int, stop: int) -> Tensor:
    """(B, T, ...) -> for the steps `start` to `stop`, the mean of the `span` that end at each."""
    sums = F.pad(values[:, start + 1 - span : stop].cumsum(1), (0, 0) * (values.ndim - 2) + (1, 0))
    return (sums[:, span:] - sums[:, :-span]) / span
