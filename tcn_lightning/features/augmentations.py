"""Augmentations: made faults of training batches, so that a network is ready for real ones."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from tcn_lightning.batch import Batch

LARGEST_FACTOR = 2.0
FARTHEST_ZERO = 8.0  # in scaled units: a share of a level such as 50 Hz would be absurd


def with_level_shifts(batch: Batch, share: float, within: int) -> Batch:
    """A `share` of the stretches changed level, at most `within` steps before the first origin."""
    target = batch.target
    chosen, when, size, side = torch.rand(4, len(target), 1, 1, device=target.device)
    steps = torch.arange(target.shape[1], device=target.device)[:, None]
    after = steps >= batch.first_origin - when * within
    # Either side may be the made one, so that neither level can be told to be the true one.
    moved = (after ^ (side < 0.5)) & (chosen < share)
    factor = ((2 * size - 1) * math.log(LARGEST_FACTOR)).exp()
    zero = batch.zero.clamp(-FARTHEST_ZERO, FARTHEST_ZERO)[:, None]
    return replace(batch, target=torch.where(moved, zero + factor * (target - zero), target))


def with_outages(batch: Batch, share: float) -> Batch:
    """A `share` of the stretches lose some covariates or all, from some step on or up to it."""

    def lost(missing: Tensor) -> Tensor:
        count, length, columns = missing.shape
        chosen, when, side, breadth = torch.rand(4, count, 1, 1, device=missing.device)
        steps = torch.arange(length, device=missing.device)[:, None]
        during = (steps >= when * length) ^ (side < 0.25)
        hit = torch.rand(count, 1, columns, device=missing.device) < 2 * breadth
        return missing | (during & hit & (chosen < share))

    return replace(
        batch, past_missing=lost(batch.past_missing), future_missing=lost(batch.future_missing)
    )
