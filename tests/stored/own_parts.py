"""A user's own model, loss and head, written as the manual shows. Stored runs name this module."""

import math

from torch import nn

from tcn_lightning.models.direct import DirectNetwork
from tcn_lightning.nn.heads import Head
from tcn_lightning.nn.losses import Loss


class Flat(DirectNetwork):
    class Settings(DirectNetwork.Settings):
        units: int

    def __init__(self, shapes, settings):
        super().__init__(shapes, settings, state_size=settings.units)
        self.layer = nn.Linear(shapes.window * self.input_size, settings.units)

    def encode(self, windows):
        return self.layer(windows.flatten(1)).relu()


class Huber(Loss):
    def __init__(self, delta):
        super().__init__()
        self.delta = delta

    def forward(self, error):
        return self.delta * ((error**2 + self.delta**2).sqrt() - self.delta)


class Laplace(Head):
    outputs = 1

    def band(self, outputs, unit):
        distance = math.log(5) * unit * outputs[..., 0].exp()
        return distance, distance

    def loss(self, error, below, above):
        return above.log() + math.log(5) * error.abs() / above
