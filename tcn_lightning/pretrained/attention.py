"""Attention over earlier cycles. Each head forecasts the cycle ahead from others like it."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from tcn_lightning.features.trailing import squash
from tcn_lightning.pretrained.cycles import (
    SATURDAY,
    Cycles,
    Queries,
    at_cycles,
    at_phases,
    ends_of,
)
from tcn_lightning.pretrained.history import History
from tcn_lightning.pretrained.regression import WHITENING, Fit

ATTENDED_CYCLES = 56
# How much each head dislikes, at first, a cycle that differs in each way. Heads take the
# regressions in turn.
FIRST_DISLIKES = {
    "log of its age": (5, 1.5, 0, 0.5, 0, 0, 1, 0),
    "its age": (0, 1, 1.5, 0.2, 3, 0.5, 0.5, 0.3),
    "another place in the long period": (0, 0, 0, 0, 8, 4, 0, 0),
    "far from that place": (0, 0, 0, 0, 0, 0, 0, 0),
    "another weekday": (0, 0, 0, 0, 4, 3, 0, 0),
    "another kind of day": (0, 0, 0, 0, 4, 3, 6, 5),
    "other effects of covariates": (0.5, 1, 0.5, 0.5, 0.5, 0.5, 0.5, 3),
    "after an unlike cycle": (0, 0, 0, 2, 0, 0, 0, 0),
    "surprising": (0, 0, 1, 0, 0, 1, 0, 0),
    "high": (0, 0, 0, 0, 0, 0, 0, 0),
    "gaps": (4, 4, 4, 4, 4, 4, 4, 4),
}
HEADS = 8


class Analogues(NamedTuple):
    """In scaled units. One more head is flat: it stays at the last cycle's mean."""

    forecasts: Tensor  # (B, Q, H, heads + 1), with the covariates' effects
    effects: Tensor  # (B, Q, H, heads + 1)
    offsets: Tensor  # (B, Q, heads + 1, 3): how the `ends_of` the last cycle lay from its like
    effect_offsets: Tensor  # likewise, what the covariates made of that
    weights: Tensor  # (B, Q, heads, D)


class CycleAttention(nn.Module):
    first: Tensor

    def __init__(self, state: int) -> None:
        super().__init__()
        self.dislikes = nn.Linear(state + 2, len(FIRST_DISLIKES) * HEADS)
        self.dislikes.weight.data *= 0.05
        nn.init.zeros_(self.dislikes.bias)
        self.register_buffer("first", torch.tensor(list(FIRST_DISLIKES.values())), persistent=False)

    def forward(
        self, state: Tensor, cycles: Cycles, history: History, fit: Fit, queries: Queries
    ) -> Analogues:
        """`state` is the TCN's at each query's origin."""
        count = history.values.shape[1]
        phases = queries.phases.shape[1]
        origins = queries.repeated(queries.origins)
        slopes = queries.repeated(fit.slopes)

        # Each cycle's values at the phases and at its ends, and the covariates' part in them.
        values = torch.cat([at_phases(history.values, queries.phases), ends_of(history.values)], 2)
        regressors = at_phases(fit.regressors, queries.phases)
        past = torch.cat([regressors[:, :count], ends_of(fit.regressors[:, :count])], 2)
        effects = slopes.flatten(1, 2) @ past.flatten(1, 2).mT
        effects = effects.view(*slopes.shape[:3], count, -1)  # (B, Q, regressions, D, H + 3)
        effect_ahead = slopes @ at_cycles(regressors, origins + queries.ahead).mT
        values_now = at_cycles(values, origins)[:, :, None, phases:]
        effects_now = slopes @ at_cycles(past[:, :, phases:], origins).mT

        ages = origins[..., None] - torch.arange(count, device=origins.device)
        sources = (torch.arange(count, device=origins.device) - queries.ahead[..., None]).clamp_min(
            0
        )
        measured = cycles.observed.mean(2)
        # A cycle's source lies as far before it as the origin does before the cycle that is asked.
        has_source = (at_cycles(measured, sources) > 0) & (
            origins[..., None] - ages >= queries.ahead[..., None]
        )
        has_source = (has_source & (ages + queries.ahead[..., None] < ATTENDED_CYCLES))[..., None]
        moved = (values_now - at_cycles(values[:, :, phases:], sources)) * has_source
        places = sources[:, :, None, :, None].expand(-1, -1, len(WHITENING), -1, 3)
        effects_moved = effects_now[:, :, :, None] - effects[..., phases:].gather(3, places)
        effects_moved = effects_moved * has_source[:, :, None]

        unit = at_cycles(history.unit, origins)
        drive = (effects[..., :phases] - effect_ahead[:, :, :, None]).detach().mean(2).abs()
        differences = _differences(cycles, history, queries, ages, drive, moved, unit)
        ahead = queries.ahead[..., None].float()
        asked = torch.cat([state, ahead.log(), torch.full_like(ahead, cycles.long == 7)], -1)
        dislikes = self.first + 2 * self.dislikes(asked).unflatten(-1, (-1, HEADS))
        allowed = (ages == 0) | ((ages > 0) & (ages < ATTENDED_CYCLES) & (measured[:, None] > 0))
        weights = (-differences @ dislikes).mT.masked_fill(~allowed[:, :, None], -1e9).softmax(-1)

        def by_head(of_regressions: Tensor) -> Tensor:
            """(B, Q, regressions, D, X) -> (B, Q, heads, X)"""
            own = weights.unflatten(2, (-1, len(WHITENING))).transpose(2, 3)
            return (own @ of_regressions).transpose(2, 3).flatten(2, 3)

        like = (weights.flatten(1, 2) @ values[..., :phases]).unflatten(1, weights.shape[1:3])
        shifts = effect_ahead.repeat(1, 1, HEADS // len(WHITENING), 1) - by_head(
            effects[..., :phases]
        )
        flat_shift = (effect_ahead - effects_now[..., 2:])[:, :, -1:]
        shifts = torch.cat([shifts, flat_shift], 2)
        like = torch.cat([like, values_now[..., 2:].expand_as(flat_shift)], 2)
        effect_offsets = torch.cat(
            [by_head(effects_moved), (effects_now - effects_now[..., 2:])[:, :, -1:]], 2
        )
        offsets = torch.cat([weights @ moved, values_now - values_now[..., 2:]], 2)
        return Analogues(
            (like + shifts).mT, shifts.mT, offsets - effect_offsets, effect_offsets, weights
        )


def _differences(
    cycles: Cycles,
    history: History,
    queries: Queries,
    ages: Tensor,
    drive: Tensor,
    moved: Tensor,
    unit: Tensor,
) -> Tensor:
    """How each earlier cycle differs from the one that is asked: (B, Q, D, `FIRST_DISLIKES`)."""
    count = ages.shape[2]
    origins = queries.repeated(queries.origins)
    shares = (queries.wanted / queries.wanted.sum(2, keepdim=True).clamp_min(1))[..., None]
    weekdays = at_phases(cycles.weekdays, queries.phases)
    kinds = torch.cat(
        [weekdays[..., :SATURDAY].sum(-1, keepdim=True), weekdays[..., SATURDAY:]], -1
    )

    def mismatch(codes: Tensor) -> Tensor:
        asked = at_cycles(codes, origins + queries.ahead) * shares
        return -asked.flatten(2) @ codes[:, :count].flatten(2).mT

    lags = ages + queries.ahead[..., None]
    level = history.values.mean(2)
    parts = [
        ages.clamp_min(0).log1p(),
        ages / 7,
        (lags % cycles.long != 0).float(),
        ((lags + 1) % cycles.long > 2).float(),
        mismatch(weekdays),
        mismatch(kinds),
        ((drive @ shares)[..., 0] / unit).log1p(),
        (moved.abs().mean(-1) / unit).log1p(),
        (history.surprise.abs().mean(2)[:, None] / unit).log1p(),
        squash((level[:, None] - at_cycles(level, origins)[..., None]) / unit).clamp(-4, 4) / 2,
        1 - cycles.observed.mean(2)[:, None],
    ]
    return torch.stack(torch.broadcast_tensors(*parts), -1)
