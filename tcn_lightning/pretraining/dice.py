"""The random numbers and sequences that made series are built from."""

import math

import numpy as np

from tcn_lightning.data.cadence import Values


class Dice:
    """For one stretch of `steps` steps, whose cycle has `period` of them."""

    def __init__(self, random: np.random.Generator, steps: int, period: int) -> None:
        self.random = random
        self.steps = steps
        self.period = period
        self.time = np.arange(steps)
        self._padded = 1 << steps.bit_length()
        self._delay = np.exp(-2j * np.pi * np.fft.rfftfreq(self._padded))  # of one step

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def size(self, median: float, spread: float = 0.8) -> float:
        """Log-normal."""
        return median * math.exp(spread * self.random.normal())

    def signed(self, median: float, spread: float = 0.8) -> float:
        return self.size(median, spread) * (1 if self.chance(0.5) else -1)

    def noise(self) -> Values:
        """Of unit size; at times with heavy tails."""
        values = self.random.standard_normal(self.steps)
        return (
            values * np.exp(0.6 * self.random.standard_normal(self.steps) - 0.36)
            if self.chance(0.3)
            else values
        )

    def delayed(self, values: Values, memory: float) -> Values:
        """An exponential mean that forgets over `memory` steps."""
        kept = math.exp(-1 / max(memory, 1e-3))
        mean = values.mean()
        spectrum = np.fft.rfft(values - mean, self._padded) * (1 - kept) / (1 - kept * self._delay)
        return mean + np.fft.irfft(spectrum, self._padded)[: self.steps]

    def wander(self, memory: float) -> Values:
        """Of unit size, and forgetting over `memory` steps. Some are smooth, and some rough."""
        values = self.delayed(self.noise(), min(memory, self.steps / 2))
        if memory > 2 and self.chance(0.5):
            values = self.delayed(values, memory * self.random.uniform(0.1, 0.5))
        return standardised(values)

    def profile(self, period: float, waves: int = 7) -> Values:
        """A random shape of unit size that repeats."""
        orders = np.arange(1, max(min(waves, int(period // 2)), 1) + 1)[:, None]
        sizes = self.random.normal(size=orders.shape) / orders ** self.random.uniform(0.7, 2)
        angles = (
            2
            * np.pi
            * (orders * self.time[: math.ceil(period)] / period + self.random.random(orders.shape))
        )
        return np.resize(standardised((sizes * np.sin(angles)).sum(0)), self.steps)

    def events(self, count: float, length: float) -> Values:
        """1 during about `count` spells of about `length` steps, and 0 between them."""
        during = np.zeros(self.steps)
        for start in self.random.integers(self.steps, size=self.random.poisson(min(count, 200))):
            during[start : start + math.ceil(self.size(length, 0.6))] = 1
        return during


def standardised(values: Values) -> Values:
    return (values - values.mean()) / (values.std() + 1e-9)


def sigmoid(values: Values) -> Values:
    return (1 + np.tanh(values / 2)) / 2


def softplus(values: Values) -> Values:
    return np.logaddexp(0, values)
