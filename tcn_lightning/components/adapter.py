"""The weights that belong to one dataset: what its covariates, its calendar and its series mean."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from tcn_lightning.features.calendar import Calendar
from tcn_lightning.nn.dropout import Dropout
from tcn_lightning.pretrained.cycles import Cycles, at_cycles, at_phases
from tcn_lightning.pretrained.folding import Folded, Folding
from tcn_lightning.pretrained.history import history_of
from tcn_lightning.pretrained.network import Reading
from tcn_lightning.pretrained.regression import common_slopes, regressor_count, regressors_of

HIDDEN = 48
LEVELS = 3  # inputs: the expected value, the last one and the recent size of surprises


class Silent(nn.Linear):
    """A layer that begins at zero, so that training starts from the pretrained forecast."""

    def reset_parameters(self) -> None:
        nn.init.zeros_(self.weight)
        nn.init.zeros_(self.bias)


class Adapter(nn.Module):
    """Describes a step by all that is known of it in advance.

    From that come the covariates' effect on any step, and an addition to the decoder's state.
    """

    def __init__(
        self, folding: Folding, constants: int, width: int, calendar: bool, dropout: float
    ) -> None:
        super().__init__()
        shapes = folding.shapes
        covariates = shapes.future - folding.flags
        self.calendar = Calendar(shapes.step_seconds, shapes.train_days * calendar)
        size = regressor_count(covariates) + len(self.calendar.names) + folding.flags
        self.of_step = nn.Linear(size, HIDDEN, bias=False)
        self.of_series = nn.Linear(constants + shapes.targets, HIDDEN)
        self.second = nn.Linear(HIDDEN, HIDDEN)
        self.to_effect = Silent(HIDDEN, 1) if covariates else None
        self.slopes = Silent(regressor_count(covariates), 1) if covariates else None
        if self.slopes:
            self.slopes.requires_grad_(False)  # decay would wear them away
        self.dropout = Dropout(dropout)
        self.to_decoder = Silent(3 * HIDDEN + LEVELS, width)

    def fit_slopes(self, cycles: Cycles) -> None:
        """The effect starts as a regression: steps of training would be slow to find a rare one."""
        if self.slopes:
            slopes = common_slopes(cycles, history_of(cycles), regressors_of(cycles))
            self.slopes.weight.copy_(slopes)

    def _described(
        self, pick: Callable[[Tensor], Tensor], folded: Folded, regressors: Tensor, series: Tensor
    ) -> Tensor:
        """Of the steps that `pick` takes out of (series, cycles, P, ...)."""
        known = [pick(regressors), self.calendar(pick(folded.clock)), pick(folded.holidays)]
        x = F.silu(self.of_step(torch.cat(known, -1)) + self.of_series(series)[:, None, None])
        return x + F.silu(self.second(x))

    def effect(self, folded: Folded, regressors: Tensor, series: Tensor) -> Tensor | None:
        if not (self.to_effect and self.slopes):
            return None
        linear = (regressors * self.slopes.weight[0]).sum(-1, keepdim=True)  # in full precision
        return (
            linear
            + self.to_effect(self._described(lambda x: x, folded, regressors, series)).float() / 2
        )

    def forward(
        self, folded: Folded, regressors: Tensor, series: Tensor, reading: Reading
    ) -> Tensor:
        """Each step, and how it differs from that phase of the last cycle and from the origin."""
        queries = folded.queries
        origins = queries.repeated(queries.origins)

        def at(pick: Callable[[Tensor], Tensor]) -> Tensor:
            return self._described(pick, folded, regressors, series)

        step = at(lambda x: at_cycles(at_phases(x, queries.phases), origins + queries.ahead))
        before = at(lambda x: at_cycles(at_phases(x, queries.phases), origins))
        origin = at(lambda x: at_cycles(x[:, :, -1:], origins))
        last = at_cycles((folded.cycles.target * folded.cycles.observed)[:, :, -1:, None], origins)
        levels = torch.broadcast_tensors(reading.base.detach(), last, reading.unit.log() / 2)
        parts = [step, step - before, step - origin, torch.cat(levels, -1).clamp(-3, 3)]
        return self.to_decoder(self.dropout(torch.cat(parts, -1)))
