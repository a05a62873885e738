"""How the covariates move the target: ridge regressions on the weeks before each origin.

Surprises are regressed on surprises, so a daily shape that both share is no effect. Pretraining
learns how far to trust each kind of regressor, given the evidence for it.
"""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from tcn_lightning.features.trailing import FARTHEST
from tcn_lightning.nn.ridge import solve
from tcn_lightning.pretrained.cycles import (
    SATURDAY,
    Cycles,
    Queries,
    at_cycles,
    earlier,
    summed,
    week_before,
)
from tcn_lightning.pretrained.history import History

WINDOW = 42  # cycles
# What each regression takes off of the step before. The first goes by quick changes, which no
# drift can fake. The second goes by levels, which the noise of a weather forecast blurs less.
WHITENING = 0.75, 0.0
OWN_KINDS = 9  # regressors of each covariate: its value, curves, phases and delays
KINDS = OWN_KINDS + 4  # with Saturdays, Sundays, and two of all covariates together
REWEIGHTINGS = 5  # of `common_slopes`, which takes it towards the least absolute error
COMMON_PENALTIES = 1e-3, 0.05  # of a covariate's own value, and of any other regressor
CHECKED_CYCLES = 4  # on which the regressions' errors are measured


class Regressors(NamedTuple):
    values: Tensor  # (B, D + ahead, P, K)
    kinds: Tensor  # (K,)
    effect: Tensor | None = None  # (B, D + ahead, P, 1): what fine-tuning has learnt that they do


class Fit(NamedTuple):
    regressors: Tensor  # (B, D + ahead, P, K)
    slopes: Tensor  # (B, O, regressions, K)
    errors: Tensor  # (B, O, regressions, P), the size of what each has left of recent surprises


def _recent_mean(values: Tensor, span: int) -> Tensor:
    """Of (B, D, P, ...). Summed within two cycles, its rounding is the same in any pass."""
    period = values.shape[2]
    sums = torch.cat([earlier(values, 1), values], 2).cumsum(2)
    return (sums[:, :, period:] - sums[:, :, period - span : -span]) / span


def regressor_count(covariates: int) -> int:
    return OWN_KINDS * covariates + (KINDS - OWN_KINDS if covariates else 2)


def regressors_of(cycles: Cycles) -> Regressors:
    weekend = cycles.weekdays[..., SATURDAY:]
    period, count = cycles.covariates.shape[2:]
    kinds = torch.arange(KINDS, device=weekend.device)
    if not count:
        return Regressors(weekend, kinds[OWN_KINDS : OWN_KINDS + 2])
    given = cycles.covariates.clamp(-FARTHEST, FARTHEST) * cycles.known
    usual = week_before(given) / week_before(cycles.known).clamp_min(1)
    x = torch.where(cycles.known > 0, given, usual)
    angle = torch.arange(period, device=x.device)[:, None] * (2 * math.pi / period)
    delay = max(period // 24, 1)
    delayed = earlier(x.flatten(1, 2), delay).view_as(x)
    cycle_mean = _recent_mean(x, period)
    own = [
        x,
        x.square() / (1 + 0.25 * x.abs()) / 2,
        (2 * x).tanh(),
        x * angle.sin(),
        x * angle.cos(),
        delayed,
        _recent_mean(x, max(period // 6, 4)),
        cycle_mean,
        (cycle_mean + earlier(cycle_mean, 1) + earlier(cycle_mean, 2)) / 3,
    ]
    # Such as the speed of a wind that is given by its components.
    length = (x.square().mean(-1, keepdim=True) + 0.01).sqrt()
    shared = [weekend, length, (2 * length - 2).tanh()]
    of_own = kinds[:OWN_KINDS, None].expand(-1, count).flatten()
    return Regressors(torch.cat([*own, *shared], -1), torch.cat([of_own, kinds[OWN_KINDS:]]))


class Regression(nn.Module):
    def __init__(self, width: int = 16) -> None:
        super().__init__()
        self.forgetting = nn.Parameter(torch.zeros(len(WHITENING)))
        self.kinds = nn.Parameter(torch.zeros(len(WHITENING), KINDS, 1 + width))
        self.evidence = nn.Linear(7, width)
        self.penalty = nn.Linear(width, 1)

    def forward(self, cycles: Cycles, history: History, queries: Queries, given: Regressors) -> Fit:
        """The regressions explain what a learnt effect leaves. That effect gets a slope of 1."""
        regressors, kinds, effect = given
        start = max(queries.earliest + 1 - WINDOW, 0)
        origins = queries.origins - start
        surprised = history.surprised[:, start:]
        surprise = history.surprise[:, start:, :, None]
        if effect is not None:
            surprise = surprise - _surprises(effect, cycles, start) * surprised[..., None]
        rows = torch.cat([_surprises(regressors, cycles, start), surprise], -1)

        ages = origins[..., None] - torch.arange(rows.shape[1], device=rows.device)
        within = (ages >= 0) & (ages < WINDOW)
        rates = (3 * self.forgetting - 3.4).exp()
        sums, seen = [], []
        for rate, whitening in zip(rates, WHITENING, strict=True):
            products, counts = _products(rows, surprised, history.unit[:, start:], whitening)
            memory = (-rate * ages.clamp_min(0)).exp() * within
            sums.append(summed(memory, products))
            seen.append(summed(memory, counts))
        slopes = self._slopes(torch.stack(sums, 2), torch.stack(seen, 2), kinds, cycles)

        latest = (origins[..., None] - torch.arange(CHECKED_CYCLES, device=rows.device)).clamp_min(
            0
        )
        coefficients = F.pad(-slopes.detach(), (0, 1), value=1.0)
        left = coefficients @ at_cycles(rows, latest).flatten(2, 3).mT
        checked = at_cycles(surprised, latest)[:, :, None]
        errors = (left.unflatten(-1, checked.shape[-2:]).abs() * checked).sum(3)
        if effect is not None:
            regressors = torch.cat([regressors, effect], -1)
            slopes = F.pad(slopes, (0, 1), value=1.0)
        return Fit(regressors, slopes, errors / checked.sum(3).clamp_min(1))

    def _slopes(self, sums: Tensor, seen: Tensor, kinds: Tensor, cycles: Cycles) -> Tensor:
        """From the sums of products (B, O, regressions, K + 1, K + 1)."""
        sizes = sums.diagonal(dim1=-2, dim2=-1)
        own = sizes[..., :-1]
        # A regressor that has hardly moved must not get a huge slope from that.
        scale = (own + 0.02 * own.mean(-1, keepdim=True) + 1e-3 * seen[..., 1:] + 1e-9).rsqrt()
        moments = scale * sums[..., :-1, -1]
        explained = (moments.square() / (sizes[..., -1:] + 1e-9)).detach()
        penalties = self._penalties(explained, seen[..., :1].detach(), kinds, cycles)
        gram = sums[..., :-1, :-1] * scale[..., None] * scale[..., None, :]
        gram = gram + penalties[..., None] * torch.eye(len(kinds), device=sums.device)
        return scale * solve(gram, moments[..., None])[..., 0]

    def _penalties(self, explained: Tensor, seen: Tensor, kinds: Tensor, cycles: Cycles) -> Tensor:
        """`explained` is the share of the surprises that each regressor alone accounts for."""
        period, count = cycles.covariates.shape[2:]
        best = explained.amax(-1, keepdim=True)
        of_covariate = explained
        if count:
            own, shared = explained.split([OWN_KINDS * count, KINDS - OWN_KINDS], -1)
            own = own.unflatten(-1, (OWN_KINDS, count)).amax(-2).repeat(1, 1, 1, OWN_KINDS)
            of_covariate = torch.cat([own, shared], -1)
        evidence = (seen * min(period / 24, 1) + 0.01).log()
        about = math.log(1 + count) - 1, math.log(period) - 3, float(cycles.long == 7)
        parts = [(x + 0.003).log() / 2 + 1.5 for x in (explained, of_covariate, best)]
        parts += [evidence - 2, *(torch.full_like(best, x) for x in about)]
        usual, hidden = (3 * self.kinds[:, kinds]).split([1, self.penalty.in_features], -1)
        hidden = F.silu(hidden + self.evidence(torch.stack(torch.broadcast_tensors(*parts), -1)))
        # At first a covariate's own value is all but free, and the rest needs evidence.
        first = 3.5 * (kinds > 0) - 0.5
        logs = first + (usual + 2 * self.penalty(hidden))[..., 0] - evidence
        return logs.clamp(-6, 8).exp()


def common_slopes(cycles: Cycles, history: History, given: Regressors) -> Tensor:
    """(K,): the slopes of one regression over all these cycles of all series."""
    real = history.surprised > 0
    x = _surprises(given.values, cycles, 0)[real].double()
    y = history.surprise[real].double()
    unit = history.unit.expand_as(real)[real].double()
    weights = 1 / (unit + y.abs())
    for _ in range(REWEIGHTINGS):
        weighted = x.T * weights
        gram = weighted @ x
        sizes = gram.diagonal() + 0.02 * gram.diagonal().mean() + 1e-9
        penalties = torch.tensor(COMMON_PENALTIES)[(given.kinds > 0).long()] * sizes
        slopes = torch.linalg.solve(gram + penalties.diag(), weighted @ y)
        weights = 1 / (unit / 4 + (y - x @ slopes).abs())
    return slopes.float()


def _surprises(regressors: Tensor, cycles: Cycles, start: int) -> Tensor:
    """From cycle `start` on: less their mean over the same steps that the target's is taken on."""
    first = max(start - 7, 0)
    observed = cycles.observed[:, first:, :, None]
    past = regressors[:, first : cycles.target.shape[1]]
    usual = week_before(past * observed) / week_before(observed).clamp_min(1)
    return (past - usual)[:, start - first :]


def _products(rows: Tensor, real: Tensor, unit: Tensor, whitening: float) -> tuple[Tensor, Tensor]:
    """Of each cycle: the sums of products; the share of its steps that count, and their weight."""
    if whitening:  # within the cycle alone, so that no cycle reads further back than the others
        delay = max(rows.shape[2] // 24, 1)
        rows = rows[:, :, delay:] - whitening * rows[:, :, :-delay]
        real = real[:, :, delay:] * real[:, :, :-delay]
    weights = real / (unit + 1.5 * rows[..., -1].abs())  # so that a spike counts little
    return (rows * weights[..., None]).mT @ rows, torch.stack([real.mean(2), weights.sum(2)], -1)
