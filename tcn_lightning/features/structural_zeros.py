"""Structural zeros: where a series is expected to be zero, such as solar power at night."""

import torch
from torch import Tensor

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.features.trailing import NEARLY_ZERO


def structural_zeros(batch: Batch, shapes: Shapes) -> Tensor:
    """(B, M, H, C): where the last known cycle was zero, and so is the value itself.

    Any band covers these points, so counting them would leave it too narrow for the others.
    """
    at_zero = (batch.target - batch.zero[:, None]).abs() < NEARLY_ZERO
    if not shapes.periods or shapes.periods[0] > batch.first_origin + 1:
        return torch.zeros_like(batch.scored)
    period = shapes.periods[0]
    device = at_zero.device
    steps = torch.arange(shapes.gap, shapes.lead, device=device) % period + 1 - period
    origins = batch.first_origin + torch.arange(0, batch.span, batch.spacing, device=device)
    return at_zero[:, origins[:, None] + steps] & batch.horizons(at_zero)
