"""Output heads: how a network's last numbers become a forecast, and what training minimises."""

import math
from statistics import NormalDist

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from tcn_lightning.batch import Forecast

Z90 = NormalDist().inv_cdf(0.9)


def pinball(error: Tensor, level: float) -> Tensor:
    """The quantile loss of `error`, which is actual minus forecast."""
    return torch.maximum(level * error, (level - 1) * error)


def gaussian_nll(error: Tensor, deviation: Tensor) -> Tensor:
    return deviation.log() + ((error / deviation).square() + math.log(2 * math.pi)) / 2


class PointHead(nn.Module):
    """One number per point, trained by its absolute or squared error."""

    spreads = 0  # outputs per point beside the location

    def __init__(self, objective: str = "mae", spread: str = "variance") -> None:
        super().__init__()
        self.objective, self.spread = objective, spread

    def forward(self, point: Tensor, spread: Tensor, unit: Tensor) -> Forecast:
        """`spread` is (..., spreads); `unit` is the size of a typical error."""
        return Forecast(point, torch.zeros_like(point), torch.zeros_like(point))

    def point_loss(self, error: Tensor) -> Tensor:
        return error.square() if self.objective == "mse" else error.abs()

    def loss(self, forecast: Forecast, actual: Tensor) -> Tensor:
        """The loss of each point."""
        return self.point_loss(actual - forecast.point)


class GaussianHead(PointHead):
    """A mean, and a softplus that is the variance or the deviation.

    It is trained by the point loss plus half the likelihood loss, or by the latter alone ("nll").
    """

    spreads = 1

    def forward(self, point: Tensor, spread: Tensor, unit: Tensor) -> Forecast:
        # The floor keeps the likelihood finite on flat stretches, such as solar power at night.
        size = F.softplus(spread[..., 0]) + 1e-4
        distance = Z90 * unit * (size.sqrt() if self.spread == "variance" else size)
        return Forecast(point, distance, distance)

    def loss(self, forecast: Forecast, actual: Tensor) -> Tensor:
        error, deviation = actual - forecast.point, forecast.above / Z90
        likelihood = gaussian_nll(error, deviation)
        return likelihood if self.objective == "nll" else self.point_loss(error) + 0.5 * likelihood


class QuantileHead(PointHead):
    """The median and its distances to the 10% and 90% quantiles, trained by pinball loss."""

    spreads = 2

    def forward(self, point: Tensor, spread: Tensor, unit: Tensor) -> Forecast:
        distances = F.softplus(spread + 1)
        return Forecast(point, unit * distances[..., 0], unit * distances[..., 1])

    def loss(self, forecast: Forecast, actual: Tensor) -> Tensor:
        error = actual - forecast.point
        band = pinball(error + forecast.below, 0.1) + pinball(error - forecast.above, 0.9)
        return self.point_loss(error) + band


HEADS = {"point": PointHead, "gaussian": GaussianHead, "quantile": QuantileHead}
