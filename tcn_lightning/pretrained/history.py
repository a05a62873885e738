"""A history with its gaps filled, its surprises, and the unit that all is measured in."""

from typing import NamedTuple

import torch
from torch import Tensor

from tcn_lightning.features.trailing import SMALLEST_UNIT
from tcn_lightning.pretrained.cycles import Cycles, ages_of, summed, week_before

UNIT_CYCLES = 14
UNIT_MEMORY = 0.88  # the weight that is left after a cycle
UNKNOWN_UNIT = 0.5  # in scaled units: that of a series with no recent value


class History(NamedTuple):
    values: Tensor  # (B, D, P)
    surprise: Tensor  # (B, D, P): less the mean of the seven cycles before
    surprised: Tensor  # (B, D, P), 1 where both of those are there
    unit: Tensor  # (B, D, 1), the recent size of surprises
    alive: Tensor  # (B, D, 1), 1 if this cycle or one of the seven before has a value


def history_of(cycles: Cycles) -> History:
    observed = cycles.observed
    measured = cycles.target * observed
    counts = week_before(observed)
    sums = week_before(measured)
    cells = (counts + observed).sum(2, keepdim=True)
    level = (sums + measured).sum(2, keepdim=True) / cells.clamp_min(1)
    usual = torch.where(counts > 0, sums / counts.clamp_min(1), level)
    deviation = (cycles.target - usual) * observed

    # A gap goes on from the cycle's latest values, which matters most where a feed is late.
    steps = observed.shape[2]
    recency = (torch.arange(1 - steps, 1, device=observed.device) * (8 / steps)).exp()
    latest = (deviation * recency).sum(2, keepdim=True)
    latest = latest / ((observed * recency).sum(2, keepdim=True) + 1e-3)
    filled = torch.where(cells > 0, usual + latest, cycles.target)

    ages = ages_of(observed)
    memory = UNIT_MEMORY ** ages.clamp_min(0) * ((ages >= 0) & (ages < UNIT_CYCLES))
    size, evidence = (summed(memory, x.mean(2, keepdim=True)) for x in (deviation.abs(), observed))
    unit = (size + 1e-3 * UNKNOWN_UNIT) / (evidence + 1e-3) + SMALLEST_UNIT
    surprised = observed * (counts > 0)
    values = torch.where(observed > 0, cycles.target, filled)
    return History(values, deviation * surprised, surprised, unit, (cells > 0).float())
