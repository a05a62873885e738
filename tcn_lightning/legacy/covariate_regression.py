"""How the target has answered to its covariates lately: a ridge regression at every origin."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from tcn_lightning.batch import Batch
from tcn_lightning.legacy.context_window import Context, ContextWindow
from tcn_lightning.legacy.rolling_stats import trailing_mean
from tcn_lightning.nn.ridge import solve

BASIS = 8
FADING = 2.0  # the oldest step of a window weighs exp(-FADING) of the newest
PENALTY, FREE = 2.0, 1e-3  # of the basis at first, and of the intercept
STEPS_OF_A_CYCLE = 24  # shorter steps are no more evidence, since neighbours err alike
CARRIED = 0.3, 0.2, 0.3  # at first: of the last step, the last cycle and its mean


def window_products(left: Tensor, right: Tensor, length: int, batch: Batch) -> Tensor:
    """For each origin, the fading sum of outer products over the `length` steps that end at it.

    (B, length + span - 1, K) and (B, length + span - 1, J) -> (B, M, K, J). Only the first window
    is summed in full. Each later one differs by the steps that enter it and those that leave.
    """
    count = batch.origins
    spacing = batch.spacing
    rate = FADING / length

    def products(start: int, blocks: int, size: int) -> Tensor:
        ages = torch.arange(size - 1, -1, -1, device=left.device)[:, None]
        a, b = (
            x[:, start:][:, : blocks * size].unflatten(1, (blocks, size)) for x in (left, right)
        )
        return (a * (-rate * ages).exp()).mT @ b

    first = products(0, 1, length)
    if count == 1:
        return first
    entering, leaving = (products(start, count - 1, spacing) for start in (length, 0))
    changes = torch.cat([first, entering.sub(leaving, alpha=math.exp(-FADING))], 1)
    at = torch.arange(count, device=left.device)
    kept = (-rate * spacing * (at[:, None] - at).abs()).exp().tril()
    return (kept @ changes.flatten(2)).view_as(changes)


class CovariateRegression(nn.Module):
    """It is solved in the forward pass, so no weight changes at forecast time.

    Gradients pass through the solution. So training finds `BASIS` combinations of the inputs that
    are worth estimating afresh, their penalties, and a filter against autocorrelated errors. The
    basis is linear: a hidden layer learnt the weather of a short training part by heart.
    """

    carried: Tensor

    def __init__(self, window: ContextWindow, covariates: int) -> None:
        super().__init__()
        self.cycle, self.span = window.cycle, window.span
        self.length, self.run_in = window.length, window.run_in
        self.basis = nn.Linear(window.size, BASIS, bias=False)
        plain = min(covariates, BASIS // 2)  # these begin as the covariates themselves
        self.basis.weight.data[:plain] = 2 * torch.eye(plain, window.size)
        self.log_penalty = nn.Parameter(torch.zeros(BASIS))
        self.filter = nn.Parameter(torch.zeros(len(CARRIED)))
        self.register_buffer("carried", torch.tensor(CARRIED), persistent=False)

    def forward(self, context: Context, usual_error: Tensor, batch: Batch) -> Tensor:
        """The covariates' effect on each origin's window and lead: (B, C, M, length + lead)."""
        basis, known = self.basis(context.inputs), context.target.shape[1]
        rows = self._prewhitened(torch.cat([basis[:, :known], context.target], -1))
        weights = self._calmness(rows[..., BASIS:].detach(), usual_error)
        weights = weights * context.observed[:, self.run_in :].amin(-1, keepdim=True)
        weights = weights * min(STEPS_OF_A_CYCLE / self.cycle, 1)
        rows = F.pad(rows[:, self.span :], (1, 0), value=1.0)
        sums = window_products(rows[..., : BASIS + 1] * weights, rows, self.length, batch)
        penalty = F.pad(PENALTY * (2 * self.log_penalty).exp(), (1, 0), value=FREE)
        slopes = solve(sums[..., : BASIS + 1] + penalty.diag(), sums[..., BASIS + 1 :])[:, :, 1:]
        effects = slopes.permute(0, 3, 1, 2) @ basis[:, None, self.run_in :].mT
        return _own_steps(effects, batch)

    def _prewhitened(self, rows: Tensor) -> Tensor:
        """Less what earlier steps predict, or else a slow drift would pass for an effect."""
        first, (step, cycle, level) = self.span + 1, self.carried + 3 * self.filter
        mean = trailing_mean(rows, self.span, first - 1, rows.shape[1] - 1)
        earlier = step * rows[:, first - 1 : -1] + cycle * rows[:, first - self.cycle : -self.cycle]
        return rows[:, first:] - earlier - level * mean

    def _calmness(self, target: Tensor, usual_error: Tensor) -> Tensor:
        """A weight from 0 to 1 that is small for an outlier."""
        span, steps = self.span, target.shape[1]
        off = target[:, span:] - trailing_mean(target, span, span, steps)
        moves = trailing_mean(target.diff(dim=1).abs(), span, span - 1, steps - 1)
        off, usual = (x.mean(-1, keepdim=True) for x in (off.abs(), moves + usual_error / 10))
        return usual / (usual + off / 2)


def _own_steps(rows: Tensor, batch: Batch) -> Tensor:
    """(..., M, T) -> each origin's row without the steps that only other origins need."""
    origins, steps = rows.shape[-2:]
    if origins == 1:
        return rows
    skewed = F.pad(rows.flatten(-2), (0, origins * batch.spacing)).unflatten(-1, (origins, -1))
    return skewed[..., : steps - batch.span + 1]
