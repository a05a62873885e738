"""Heads: how a network's outputs become the 80% band, and the loss that trains it."""

from statistics import NormalDist

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from tcn_lightning.batch import Forecast
from tcn_lightning.nn.losses import gaussian_nll, pinball

Z90 = NormalDist().inv_cdf(0.9)


class Head(nn.Module):
    """As it is, it gives no band. Subclass it, and name your class in `model.head._target_`."""

    outputs = 0  # that it takes from the network for each point

    def band(self, outputs: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
        """(..., outputs) and the size of a typical error -> the distances to q10 and to q90."""
        return torch.zeros_like(unit), torch.zeros_like(unit)

    def loss(self, error: Tensor, below: Tensor, above: Tensor) -> Tensor:
        """Of each point. Training adds it to the loss of the point forecast."""
        return torch.zeros_like(error)

    def forward(self, point: Tensor, outputs: Tensor, unit: Tensor) -> Forecast:
        return Forecast(point, *self.band(outputs, unit))


class QuantileHead(Head):
    """The default: a distance to each side, trained by the pinball losses at 10% and 90%."""

    outputs = 2

    def band(self, outputs: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
        distances = F.softplus(outputs + 1)
        return unit * distances[..., 0], unit * distances[..., 1]

    def loss(self, error: Tensor, below: Tensor, above: Tensor) -> Tensor:
        return pinball(error + below, 0.1) + pinball(error - above, 0.9)


class GaussianHead(Head):
    """A softplus that is the variance or the deviation, trained by `weight` x the likelihood."""

    outputs = 1

    def __init__(self, spread: str = "variance", weight: float = 0.5) -> None:
        super().__init__()
        self.spread = spread
        self.weight = weight

    def band(self, outputs: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
        # The floor keeps the likelihood finite on flat stretches, such as solar power at night.
        size = F.softplus(outputs[..., 0]) + 1e-4
        distance = Z90 * unit * (size.sqrt() if self.spread == "variance" else size)
        return distance, distance

    def loss(self, error: Tensor, below: Tensor, above: Tensor) -> Tensor:
        return self.weight * gaussian_nll(error, above / Z90)
