"""Values of the history that the decoder can mix into a forecast, beside attention's."""

import torch
from torch import Tensor

from tcn_lightning.pretrained.cycles import SATURDAY, Cycles, Queries, at_cycles, at_phases, picked
from tcn_lightning.pretrained.history import History

SORTED_CYCLES = 21
RANKS = [0, 2, 5, 10, 15, 18, 20]  # among those
SMOOTHED_HEADS = [1, 3]
SMOOTHING = 1.5, 12  # squared widths, in 24ths of a cycle
KNOWN_VALUES = len(RANKS) + 3 + len(SMOOTHED_HEADS) * len(SMOOTHING) + 3 + 1 + 2


def known_values(
    cycles: Cycles, history: History, queries: Queries, weights: Tensor, base: Tensor, unit: Tensor
) -> Tensor:
    """As distances from `base`, (B, Q, H, 1), or as changes: (B, Q, H, KNOWN_VALUES)."""
    origins = queries.repeated(queries.origins)
    earlier = origins[..., None] - torch.arange(SORTED_CYCLES, device=origins.device)
    values, observed = (
        at_cycles(at_phases(x, queries.phases), earlier.clamp_min(0)).mT
        for x in (history.values, cycles.observed)
    )
    observed = observed * (earlier >= 0)[:, :, None]
    same_phase = (values - base) * observed
    latest = at_cycles(history.values[..., -4:], origins)[:, :, None]
    parts = [
        picked(same_phase.sort(-1).values, RANKS),
        same_phase[..., :7].sort(-1).values[..., 3:4],
        same_phase[..., 1:3],
        _smoothing(history.values, queries, weights),
        2 * (latest[..., 1:] - latest[..., :-1]).expand(-1, -1, base.shape[2], -1),
        latest[..., -1:] - base,
        (cycles.zero[:, None, None, None] - base).maximum(-5 * unit).minimum(5 * unit),
        _day_off(cycles, history, queries),
    ]
    return torch.cat(parts, -1)


def _smoothing(values: Tensor, queries: Queries, weights: Tensor) -> Tensor:
    """What two heads' forecasts would gain by a mean over neighbouring phases."""
    period = values.shape[2]
    like = picked(weights, SMOOTHED_HEADS, 2).flatten(1, 2) @ values
    apart = (torch.arange(period, device=values.device)[:, None] - queries.phases[:, None]).abs()
    hours = apart.minimum(period - apart) / max(period / 24, 1)
    changes = [like @ ((-hours.square() / x).softmax(1) - (apart == 0).float()) for x in SMOOTHING]
    return (
        torch.stack(changes, -1).unflatten(1, (-1, len(SMOOTHED_HEADS))).transpose(2, 3).flatten(3)
    )


def _day_off(cycles: Cycles, history: History, queries: Queries) -> Tensor:
    """What days off have done lately, where a step is one and its phase usually is not.

    With daily steps no whole cycle is like a holiday, so attention cannot find one.
    """
    count = history.values.shape[1]
    origins = queries.repeated(queries.origins)
    off = cycles.weekdays[..., SATURDAY:].sum(-1)
    ages = origins[..., None] - torch.arange(count, device=off.device)
    recent = ((ages >= 0) & (ages < SORTED_CYCLES)).float()
    groups = torch.stack([off[:, :count], 1 - off[:, :count]], -1) * cycles.observed[..., None]
    steps = recent @ groups.sum(2)
    means = recent @ (groups * history.values[..., None]).sum(2) / steps.clamp_min(1)
    contrast = (means[..., :1] - means[..., 1:]) * (steps.amin(-1, keepdim=True) > 0)
    off = at_phases(off, queries.phases)
    observed = at_phases(cycles.observed, queries.phases)
    usual = recent @ (off[:, :count] * observed) / (recent @ observed).clamp_min(1)
    return (contrast * (at_cycles(off, origins + queries.ahead) - usual))[..., None]
