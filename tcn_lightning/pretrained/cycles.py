"""What the pretrained network reads: a series folded into cycles, each of which ends at an origin.

Every part reads a bounded number of cycles, and takes a cycle without values as it takes none.
So origins that lie whole cycles apart share one pass, and get what each would get alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

HISTORY_CYCLES = 66  # all that a forecast reads
SATURDAY = 5
SUNDAY = 6


class Cycles(NamedTuple):
    """The last three go on for the cycles that are forecast."""

    target: Tensor  # (B, D, P), scaled; any finite value where it was not observed
    observed: Tensor  # (B, D, P), 1 or 0
    zero: Tensor  # (B,), the scaled value of zero
    covariates: Tensor  # (B, D + ahead, P, covariates), scaled
    known: Tensor  # likewise: 0 where a covariate is missing
    weekdays: Tensor  # (B, D + ahead, P, 7), one-hot from Monday; a holiday counts as a Sunday
    long: int  # cycles in the next longer period, such as 7 days; 1 if there is none


class Queries(NamedTuple):
    """Each asks for the same phases of one later cycle. O origins have Q / O queries each."""

    origins: Tensor  # (B, O), the cycles at whose end they lie
    ahead: Tensor  # (B, Q), from 1 for the next cycle
    phases: Tensor  # (B, H)
    wanted: Tensor  # (B, Q, H), 0 beyond the horizon, where covariates need not be known
    earliest: int  # no origin lies before this cycle

    def repeated(self, of_origins: Tensor) -> Tensor:
        """(B, O, ...) -> (B, Q, ...)"""
        each = self.ahead.shape[1] // self.origins.shape[1]
        return of_origins.unsqueeze(2).expand(-1, -1, each, *of_origins.shape[2:]).flatten(1, 2)


def earlier(sequence: Tensor, steps: int) -> Tensor:
    """Moved that many places along axis 1, with zeros before the start."""
    steps = min(steps, sequence.shape[1])
    return F.pad(sequence, (0, 0) * (sequence.ndim - 2) + (steps, -steps))


def at_cycles(values: Tensor, cycles: Tensor) -> Tensor:
    """(B, D, ...) and places (B, ...) -> each series' own."""
    count = values.shape[1]
    starts = count * torch.arange(values.shape[0], device=values.device)
    places = cycles + starts.view(-1, *[1] * (cycles.ndim - 1))
    chosen = values.flatten(0, 1).index_select(0, places.flatten())
    return chosen.view(*cycles.shape, *values.shape[2:])


def picked(values: Tensor, places: Sequence[int], axis: int = -1) -> Tensor:
    """An index from a list would be copied to a GPU, and make it wait."""
    return torch.stack([values.select(axis, place) for place in places], axis)


def at_phases(values: Tensor, phases: Tensor) -> Tensor:
    """(B, D, P, ...) and (B, H) -> (B, D, H, ...)"""
    places = phases.view(phases.shape[0], 1, -1, *[1] * (values.ndim - 3))
    return values.gather(2, places.expand(-1, values.shape[1], -1, *values.shape[3:]))


def ages_of(cycles: Tensor) -> Tensor:
    """For (B, D, ...): how many cycles each column lies before each row, (D, D)."""
    places = torch.arange(cycles.shape[1], device=cycles.device)
    return places[:, None] - places


def summed(weights: Tensor, cycles: Tensor) -> Tensor:
    """Weights (..., rows, D) over the cycles of (B, D, ...) -> (B, rows, ...)."""
    return (weights @ cycles.flatten(2)).unflatten(2, cycles.shape[2:])


def week_before(cycles: Tensor) -> Tensor:
    """The sum of the seven cycles before each."""
    ages = ages_of(cycles)
    return summed(((ages >= 1) & (ages <= 7)).float(), cycles)


def ends_of(cycles: Tensor) -> Tensor:
    """(B, D, P, ...) -> the last step, the mean of the last few and that of all, (B, D, 3, ...)."""
    few = max(cycles.shape[2] // 6, 2)
    return torch.stack([cycles[:, :, -1], cycles[:, :, -few:].mean(2), cycles.mean(2)], 2)
