"""Losses of each point. An `error` is the actual value less the forecast, in scaled units."""

import math

import torch
from torch import Tensor, nn


class Loss(nn.Module):
    """Of the point forecast. Subclass it, and name your class in `model.loss._target_`."""

    def forward(self, error: Tensor) -> Tensor:
        raise NotImplementedError


class MAE(Loss):
    def forward(self, error: Tensor) -> Tensor:
        return error.abs()


class MSE(Loss):
    def forward(self, error: Tensor) -> Tensor:
        return error.square()


def pinball(error: Tensor, level: float) -> Tensor:
    return torch.maximum(level * error, (level - 1) * error)


def gaussian_nll(error: Tensor, deviation: Tensor) -> Tensor:
    return deviation.log() + ((error / deviation).square() + math.log(2 * math.pi)) / 2


def weighted_mean(values: Tensor, weights: Tensor, total: Tensor | None = None) -> Tensor:
    """`total` stands in for the sum of the weights."""
    total = weights.sum() if total is None else total
    return torch.where(weights > 0, values * weights, 0).sum() / total.clamp_min(1e-9)
