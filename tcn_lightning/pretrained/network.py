"""From folded cycles to quantiles.

    cycles -> history: gaps filled, and a unit -> TCN -> state
                 |-> regressions on the covariates -> attention over earlier cycles -> analogues
    state, analogues and known values -> decoder -> a mix of those values, and its quantiles

Mixing known values keeps a precision that generating them would lose.
"""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from pydantic import PositiveInt
from torch import Tensor, nn

from tcn_lightning.devices import without_autocast
from tcn_lightning.features.trailing import squash
from tcn_lightning.levels import LEARNT_LEVELS, normal_scores
from tcn_lightning.pretrained.attention import ATTENDED_CYCLES, HEADS, Analogues, CycleAttention
from tcn_lightning.pretrained.cycles import Cycles, Queries, at_cycles, at_phases
from tcn_lightning.pretrained.encoder import Encoder, patch_of
from tcn_lightning.pretrained.history import History, history_of
from tcn_lightning.pretrained.known_values import KNOWN_VALUES, known_values
from tcn_lightning.pretrained.regression import (
    WHITENING,
    Fit,
    Regression,
    Regressors,
    regressors_of,
)
from tcn_lightning.settings import Strict

WEEK = 7  # cycles whose states the decoder reads
MIXED = HEADS + 1
TERMS = 2 * MIXED + KNOWN_VALUES
FARTHEST_TERM = 60  # units
STEP_INPUTS = TERMS + 7 + 6 + len(WHITENING)
QUERY_INPUTS = 3 * MIXED + 3 + 11 + len(WHITENING)
BAND = [LEARNT_LEVELS.index(level) for level in (0.1, 0.5, 0.9)]
SIDE = len(LEARNT_LEVELS) // 2  # quantiles on each side of the median
# Between those of a normal distribution whose mean absolute error is 0.7 units.
FIRST_DISTANCES = 0.88 * torch.tensor(normal_scores(LEARNT_LEVELS[SIDE:])).diff().float()


class Sizes(Strict):
    width: PositiveInt  # of the decoder
    depth: PositiveInt
    filters: PositiveInt  # of the TCN
    convolutions: bool  # false leaves the TCN out, to measure what it earns


class Outputs(NamedTuple):
    quantiles: Tensor  # (B, Q, H, levels), scaled
    unit: Tensor  # (B, Q, 1)
    mix: Tensor  # (B, Q, H, heads + 1), the share of each head
    weights: Tensor  # (B, Q, heads, D), each head's attention
    state: Tensor  # (B, Q, H, width), the decoder's last

    def attention(self) -> Tensor:
        """Of each point over the cycles, the last first."""
        weights = self.weights.flip(-1)[..., :ATTENDED_CYCLES]
        flat = torch.eye(1, weights.shape[-1], device=weights.device)  # it reads the last cycle
        return self.mix[..., :-1] @ weights + self.mix[..., -1:] * flat


class Reading(NamedTuple):
    """What the decoder is given for each point. Fine-tuning adds to its `state`."""

    state: Tensor  # (B, Q, H, width)
    base: Tensor  # (B, Q, H, 1), the mean of the analogues
    unit: Tensor  # (B, Q, 1, 1)
    terms: Tensor  # (B, Q, H, TERMS), the values that it can mix, in units from the base
    analogues: Analogues


class CycleNetwork(nn.Module):
    first_distances: Tensor

    def __init__(self, sizes: Sizes) -> None:
        super().__init__()
        self.sizes = sizes
        self.encoder = Encoder(sizes.filters) if sizes.convolutions else None
        self.regression = Regression()
        self.attention = CycleAttention(sizes.filters)
        self.of_query = nn.Linear(2 * sizes.filters + QUERY_INPUTS, sizes.width)
        self.of_step = nn.Linear(2 * sizes.filters + STEP_INPUTS, sizes.width, bias=False)
        self.layers = nn.ModuleList(nn.Linear(sizes.width, sizes.width) for _ in range(sizes.depth))
        self.output = nn.Linear(sizes.width, MIXED + 3 + 4 + TERMS + 1 + 2 * SIDE + 1)
        self.output.weight.data *= 0.1
        nn.init.zeros_(self.output.bias)
        self.register_buffer("first_distances", FIRST_DISTANCES.clone(), persistent=False)

    def forward(self, cycles: Cycles, queries: Queries) -> Outputs:
        return self.decode(self.read(cycles, queries, regressors_of(cycles)), cycles, queries)

    def read(self, cycles: Cycles, queries: Queries, regressors: Regressors) -> Reading:
        # Only the TCN and the decoder's layers bear 16 bits.
        exact = without_autocast(cycles.target.device)
        with exact:
            history = history_of(cycles)
        at_origin, at_steps = self._states(cycles, history, queries)
        with exact:
            unit = at_cycles(history.unit, queries.repeated(queries.origins))[..., None]
            fit = self.regression(cycles, history, queries, regressors)
            state = at_origin[..., : self.sizes.filters].float()
            analogues = self.attention(state, cycles, history, fit, queries)
            base = analogues.forecasts[..., 1:].mean(-1, keepdim=True)
            known = known_values(cycles, history, queries, analogues.weights, base, unit)
            terms = torch.cat([analogues.forecasts - base, analogues.effects, known], -1)
            terms = (terms / unit).clamp(-FARTHEST_TERM, FARTHEST_TERM)
            query_inputs, step_inputs = _context(cycles, fit, queries, analogues, base, unit)

        x = self.of_step(torch.cat([at_steps, squash(terms), step_inputs], -1))
        x = x + self.of_query(torch.cat([at_origin, query_inputs], -1))[:, :, None]
        return Reading(x, base, unit, terms, analogues)

    def decode(self, reading: Reading, cycles: Cycles, queries: Queries) -> Outputs:
        x, base, unit, terms, analogues = reading
        for layer in self.layers:
            x = x + layer(F.silu(x))
        with without_autocast(x.device):
            x = F.rms_norm(x.float(), x.shape[-1:], eps=1e-4)
            mix, median, distances = _mixed(self.output(x), terms, analogues, unit, cycles, queries)
            below, above = (distances * self.first_distances).cumsum(-1).unbind(-2)
            quantiles = torch.cat([median - below.flip(-1), median, median + above], -1)
            return Outputs(base + unit * quantiles, unit[..., 0], mix, analogues.weights, x)

    def _states(self, cycles: Cycles, history: History, queries: Queries) -> tuple[Tensor, Tensor]:
        """Of each query's origin; and of each step's phase, then and on the same weekday."""
        origins = queries.repeated(queries.origins)
        if not self.encoder:
            none = history.unit.new_zeros(*origins.shape, 2 * self.sizes.filters)
            return none, none[:, :, None].expand(-1, -1, queries.phases.shape[1], -1)
        first = max(queries.earliest + 1 - WEEK, 0)
        states = self.encoder(cycles, history, first)
        at_origin = at_cycles(torch.cat([states.mean(2), states[:, :, -1]], -1), origins - first)
        same_day = origins - (-queries.ahead) % WEEK
        patches = patch_of(queries.phases, cycles.target.shape[2])[:, None]
        places = torch.stack([origins, same_day.clamp_min(0)], -1)[:, :, None] - first
        at_steps = at_cycles(states.flatten(1, 2), places * states.shape[2] + patches[..., None])
        at_steps = at_steps * torch.stack([origins >= 0, same_day >= 0], -1)[:, :, None, :, None]
        return at_origin, at_steps.flatten(3)


def steps_ahead(cycles: Cycles, queries: Queries) -> Tensor:
    """(B, Q, H), from 1."""
    return (queries.ahead[..., None] - 1) * cycles.target.shape[2] + queries.phases[:, None] + 1.0


def _context(
    cycles: Cycles, fit: Fit, queries: Queries, analogues: Analogues, base: Tensor, unit: Tensor
) -> tuple[Tensor, Tensor]:
    """What the decoder reads of each query and of each step, beside the states and the terms."""
    count, period, covariates = cycles.target.shape[1], *cycles.covariates.shape[2:]
    origins = queries.repeated(queries.origins)
    asked = origins + queries.ahead
    ages = origins[..., None] - torch.arange(count, device=origins.device)
    attended = ((ages >= 0) & (ages < ATTENDED_CYCLES)).float()
    length = attended @ cycles.observed.mean(2, keepdim=True)
    errors = queries.repeated(fit.errors) / unit
    about = math.log(period) / 3 - 1, cycles.long == 7, cycles.long == 1, period == 12
    of_query = [
        squash(analogues.offsets / unit).flatten(2).clamp(-8, 8),
        squash(analogues.effect_offsets.mean(2) / unit[..., 0]).clamp(-8, 8),
        (errors.mean(-1) + 0.05).log(),
        (length + 0.5).log() - 3,
        queries.ahead[..., None].log(),
        1 - at_cycles(cycles.observed[..., -4:], origins),
        *(torch.full_like(length, x) for x in (*about, math.log(1 + covariates))),
    ]
    steps = steps_ahead(cycles, queries)[..., None]
    missing = (1 - cycles.known).sum(-1, keepdim=True) / max(covariates, 1)
    effect = analogues.effects.mean(-1, keepdim=True).detach() / unit
    wanted = queries.wanted[..., None]
    mean_effect = (effect * wanted).sum(2, keepdim=True) / wanted.sum(2, keepdim=True).clamp_min(1)
    phases = queries.phases[:, None, None].expand(-1, *errors.shape[1:3], -1)
    of_step = [
        at_cycles(at_phases(torch.cat([cycles.weekdays, missing], -1), queries.phases), asked),
        steps.log() / 2 - 1,
        2 / steps,
        (steps / period).log() / 2,
        ((base - cycles.zero[:, None, None, None]) / unit).asinh() / 2,
        squash(mean_effect).clamp(-8, 8).expand_as(effect),
        (errors.gather(3, phases).mT + 0.05).log() / 2,
    ]
    return torch.cat(of_query, -1), torch.cat(of_step, -1)


def _mixed(
    outputs: Tensor,
    terms: Tensor,
    analogues: Analogues,
    unit: Tensor,
    cycles: Cycles,
    queries: Queries,
) -> tuple[Tensor, Tensor, Tensor]:
    """The heads' shares, the median in units from the base, and how far apart the quantiles lie."""
    sizes = [MIXED, 3, 1, 3, TERMS, 1, 2 * SIDE, 1]
    mix, carried, effect, past_effect, free, shift, sides, width = outputs.split(sizes, -1)
    mix = (2 * mix).softmax(-1)
    forecasts, effects = terms[..., :MIXED], terms[..., MIXED : 2 * MIXED]
    # At first the last step's surprise fades within a few steps, and a fifth of the cycle's stays.
    fading = (-steps_ahead(cycles, queries) / max(cycles.target.shape[2] / 8, 2)).exp()
    carried = 0.5 * carried + torch.stack([fading, 0 * fading, 0 * fading + 0.2], -1)
    parts = [
        mix * (forecasts + 0.5 * effect * effects),
        carried * (mix @ analogues.offsets) / unit,
        0.3 * past_effect * (mix @ analogues.effect_offsets) / unit,
        0.1 * free * terms,
        0.3 * shift,
    ]
    median = torch.cat(parts, -1).sum(-1, keepdim=True)
    return mix, median, (sides + width).clamp(-9, 4).exp().unflatten(-1, (2, SIDE))
