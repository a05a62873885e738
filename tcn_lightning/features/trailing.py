"""Typical sizes, and the squashing that keeps any input within reach."""

from torch import Tensor

SMALLEST_UNIT = 1e-3  # in scaled units: keeps a flat series from dividing by zero
NEARLY_ZERO = 2e-3  # likewise
FARTHEST = 8.0  # likewise: beyond it, a covariate's value is a fault of its feed


def typical_size(values: Tensor, axes: tuple[int, ...]) -> Tensor:
    return values.square().mean(axes).sqrt().clamp_min(SMALLEST_UNIT)


def squash(values: Tensor) -> Tensor:
    """Linear near zero and a square root far from it. `asinh` would cost twenty times as much."""
    return values * (1 + 0.5 * values.abs()).rsqrt()
