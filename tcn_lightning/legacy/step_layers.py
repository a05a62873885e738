"""From the state at an origin to the outputs of every horizon step."""

from typing import cast

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from tcn_lightning.batch import Batch
from tcn_lightning.nn.dropout import Dropout

LOOKAHEAD = 8  # later steps that a step reads, with weights that fall by distance


class StepDecoder(nn.Module):
    """A hidden layer per horizon step, where the state meets what is known about that step."""

    def __init__(self, state: int, future: int, horizon: int, outputs: int, width: int) -> None:
        super().__init__()
        self.state = nn.Sequential(nn.LayerNorm(state), nn.Linear(state, horizon * width))
        # Applied once per step, not once per origin and step, so its depth costs little.
        self.future = (
            nn.Sequential(nn.Linear(future, 2 * width), nn.ReLU(), nn.Linear(2 * width, width))
            if future
            else None
        )
        self.output = nn.Linear(width, outputs)

    def forward(self, states: Tensor, future: Tensor, batch: Batch) -> Tensor:
        """(B, M, state) and (B, M + H - 1, future) -> (B, M, H, outputs)."""
        hidden = self.state(states).unflatten(-1, (batch.horizon, -1))
        # This is the largest tensor of a step, so it is worth a ReLU in place.
        if self.future:
            hidden = (hidden + batch.horizons(future, self.future)).relu_()
        else:
            hidden = hidden.relu()
        return self.output(hidden)


class ContextDecoder(StepDecoder):
    """Also reads the linear baseline's regressors and, in a second layer, the rest of the horizon.

    Only here can a step see its later neighbours: where the horizon ends depends on the origin.
    """

    later: Tensor

    def __init__(
        self,
        state: int,
        future: int,
        terms: int,
        horizon: int,
        outputs: int,
        width: int,
        dropout: float = 0,
    ) -> None:
        super().__init__(state, future, horizon, outputs, width)
        self.dropout = Dropout(dropout)
        self.shared = nn.Linear(state, width, bias=False)  # what all steps read of the state
        self.terms = nn.Linear(terms, width, bias=False) if terms else None
        self.passed = -(-width // 4)  # channels that a step passes to those before it
        self.second = nn.Linear(width + self.passed, width)
        self.whole = nn.Linear(width, width, bias=False)
        distance = torch.arange(horizon) - torch.arange(horizon)[:, None]
        later = torch.where((distance > 0) & (distance <= LOOKAHEAD), 0.6 ** distance.abs(), 0.0)
        later[-1, -1] = 1
        self.register_buffer("later", later / later.sum(1, keepdim=True), persistent=False)

    def forward(
        self, states: Tensor, future: Tensor, batch: Batch, terms: Tensor | None = None
    ) -> Tensor:
        """`terms` is (B, M, H, terms). The rest is as for `StepDecoder`."""
        norm = self.state[0]
        dense = cast(nn.Linear, self.state[1])
        weight = dense.weight.unflatten(0, (batch.horizon, -1)) + self.shared.weight
        bias = dense.bias.unflatten(0, (batch.horizon, -1))
        hidden = F.linear(norm(states), weight.flatten(0, 1), bias.flatten())
        hidden = hidden.unflatten(-1, bias.shape)
        if self.future:
            hidden = hidden + batch.horizons(future, self.future)
        if self.terms:
            hidden = self.terms(terms).add_(hidden)
        hidden = self.dropout(hidden.relu())
        # Laid out like this it is one large product, not a small one for each origin.
        onward = (hidden[..., : self.passed].mT.contiguous() @ self.later.T).mT
        second = self.second(torch.cat([hidden, onward], -1))
        second = second + self.whole(hidden.sum(2, keepdim=True) / len(bias))
        return self.output(hidden + second.relu_())
