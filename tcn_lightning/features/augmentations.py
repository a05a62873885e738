"""Augmentations: made faults of training batches, so that a network is ready for real ones."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.features.trailing import FARTHEST, NEARLY_ZERO

FEW_CYCLES = 80  # with more, the real effects of covariates are plain enough to need few made ones
LONG_AXIS = 100_000  # training steps per series
SHIFT_CYCLES = 10  # how long before an origin a made change of level may lie
LARGEST_FACTOR = 2.0
FARTHEST_ZERO = 8.0  # in scaled units: a share of a level such as 50 Hz would be absurd


class Augmentation:
    """Each share is that of the training stretches, and falls where data is plentiful."""

    def __init__(self, shapes: Shapes, effects: float, shifts: float, outages: float) -> None:
        self.cycle = next(iter(shapes.periods), 1)
        brief = min(max(FEW_CYCLES / (shapes.train_steps / self.cycle), 0.2), 1)
        self.effects = effects * brief if shapes.future else 0
        # A very long series gets more training steps, and needs no more shifts than others.
        self.shifts = shifts * min(LONG_AXIS / shapes.train_steps, 1) ** 2
        self.outages = outages

    def __call__(self, batch: Batch) -> Batch:
        if self.effects:
            batch = with_covariate_effects(batch, self.effects, min(self.cycle, batch.first_origin))
        if self.shifts:
            within = min(SHIFT_CYCLES * self.cycle, batch.first_origin)
            batch = with_level_shifts(batch, self.shifts, within)
        return with_outages(batch, self.outages) if self.outages else batch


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


def with_covariate_effects(batch: Batch, share: float, cycle: int) -> Batch:
    """In a `share` of the stretches, the covariates have a further, random effect on the target.

    Only the stretch's own past can reveal it. It is about as large as the change between cycles.
    """
    target = batch.target
    known = batch.first_origin + 1
    values = batch.future.clamp(-FARTHEST, FARTHEST) * ~batch.future_missing
    slopes = torch.randn(len(target), values.shape[2], target.shape[2], device=target.device)
    effect = (values - values[:, :known].mean(1, keepdim=True)) @ slopes
    usual, made = (
        (x[:, cycle:known] - x[:, : known - cycle]).abs().mean(1, keepdim=True)
        for x in (target, effect)
    )
    chosen, strength = torch.rand(2, len(target), 1, 1, device=target.device)
    running = (target - batch.zero[:, None]).abs() > NEARLY_ZERO  # solar nights stay dark
    factor = (chosen < share) * 2 * strength * usual / (made + 0.1)
    return replace(batch, target=target + factor * effect * running)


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
