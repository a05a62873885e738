"""Causal convolutions, and the routes that decide which of their steps get computed.

A block says what to convolve; its route says at which steps. So one block serves a whole
sequence, a pruned window and step-by-step decoding.
"""

from collections.abc import Sequence
from math import gcd
from typing import NamedTuple, Protocol

import torch
import torch.nn.functional as F
from torch import Tensor, nn


class CausalConv(nn.Conv1d):
    """The weights of a dilated causal convolution followed by a ReLU. Apply it through a route."""

    def __init__(
        self, inputs: int, outputs: int, kernel_size: int, dilation: int, groups: int = 1
    ) -> None:
        super().__init__(inputs, outputs, kernel_size, dilation=dilation, groups=groups)
        nn.init.kaiming_normal_(self.weight, nonlinearity="relu")
        assert self.bias is not None
        nn.init.zeros_(self.bias)

    @property
    def reach(self) -> int:
        """How many steps it looks back."""
        return (self.kernel_size[0] - 1) * self.dilation[0]


def causal_convs(network: nn.Module) -> list[CausalConv]:
    """The network's convolutions, which it must apply in the order it declares them."""
    return [module for module in network.modules() if isinstance(module, CausalConv)]


def receptive_field(network: nn.Module) -> int:
    return 1 + sum(conv.reach for conv in causal_convs(network))


def field_of(kernel_size: int, dilations: Sequence[int]) -> int:
    """The receptive field of a stack yet to be built, with two convolutions per dilation."""
    return 1 + 2 * (kernel_size - 1) * sum(dilations)


def dilations_within(window: int, kernel_size: int, blocks: int) -> list[int]:
    """Doubling dilations whose receptive field fills as much of the window as it can."""
    room = max((window - 1) // (2 * (kernel_size - 1) * blocks), 1)
    dilations: list[int] = []
    while room:
        dilations.append(min(2 ** len(dilations), room))
        room -= dilations[-1]
    return sorted(dilations)


def powers_within(window: int, kernel_size: int, blocks: int) -> list[int]:
    """Those rounded down to powers of two, so that `PrunedRoute` can skip ever more steps."""
    return [2 ** (d.bit_length() - 1) for d in dilations_within(window, kernel_size, blocks)]


def dilations_covering(window: int, kernel_size: int, base: int) -> list[int]:
    """The fewest powers of `base` whose receptive field spans the whole window."""
    dilations = [1]
    while field_of(kernel_size, dilations) < window:
        dilations.append(dilations[-1] * base)
    return dilations


class Route(Protocol):
    def convolve(self, conv: CausalConv, x: Tensor) -> Tensor:
        """Apply `conv` to the output of the convolution before it."""

    def bypass(self, x: Tensor, first: CausalConv, last: CausalConv) -> Tensor:
        """The steps of `first`'s input that line up with `last`'s output, for a shortcut."""

    def drop(self, dropout: nn.Module, x: Tensor) -> Tensor:
        """Apply `dropout` so that a seed drops the same values, however `x` is laid out."""
        return dropout(x)


class Steps(NamedTuple):
    """`number` steps, `stride` apart, that end at the last step of a sequence."""

    number: int
    stride: int

    def within(self, x: Tensor, spacing: int) -> Tensor:
        """Pick these steps from `x`, whose own steps are `spacing` apart."""
        every = max(self.stride // spacing, 1)
        return x[:, x.shape[1] - 1 - (self.number - 1) * every :: every]


class PrunedRoute(Route):
    """Computes only what reaches the last `outputs` steps of a zero-padded sequence.

    Going backwards from the output, each layer needs every g-th step, g being the gcd of the
    dilations still to come, and no step beyond their reach. With many outputs g is 1, and this is
    one pass over many origins.
    """

    def __init__(
        self, convs: Sequence[CausalConv], length: int, outputs: int, spacing: int = 1
    ) -> None:
        self._plan: dict[CausalConv, tuple[Steps, Steps]] = {}
        wanted = self._outputs = Steps(outputs, spacing if outputs > 1 else 0)
        for conv in reversed(convs):
            stride = gcd(wanted.stride, conv.dilation[0])
            span = min((wanted.number - 1) * wanted.stride + conv.reach, length - 1)
            given = Steps(span // stride + 1, stride)
            self._plan[conv] = given, wanted
            wanted = given
        self._inputs = wanted

    def enter(self, x: Tensor) -> Tensor:
        """The steps of the whole sequence that the first convolution reads."""
        return self._inputs.within(x, 1)

    def convolve(self, conv: CausalConv, x: Tensor) -> Tensor:
        return self._convolve(conv, conv.weight, x)

    def convolve_through(self, layer: nn.Linear, conv: CausalConv, x: Tensor) -> Tensor:
        """`convolve(conv, layer(x))` as one convolution, which is only as wide as `x`."""
        # A channel of ones carries the layer's bias, so that the padding stays zero.
        mixing = torch.cat([layer.weight, layer.bias[:, None]], 1)
        return self._convolve(conv, mixing.T @ conv.weight, F.pad(x, (0, 1), value=1))

    def _stride_and_dilation(self, conv: CausalConv) -> tuple[int, int]:
        """Counted in the steps that `conv` is given."""
        given, wanted = self._plan[conv]
        return max(wanted.stride // given.stride, 1), conv.dilation[0] // given.stride

    def _convolve(self, conv: CausalConv, weight: Tensor, x: Tensor) -> Tensor:
        given, wanted = self._plan[conv]
        stride, dilation = self._stride_and_dilation(conv)
        taps = min(conv.kernel_size[0], (given.number - 1) // dilation + 1)  # the rest see padding
        padding = (wanted.number - 1) * stride + (taps - 1) * dilation + 1 - given.number
        if padding:
            x = F.pad(x, (0, 0, padding, 0))
        # Seen as an image of height 1, (B, T, C) is channels-last: the fastest layout.
        image = x.transpose(1, 2).unsqueeze(2)
        weight = weight[:, :, None, -taps:]
        output = F.conv2d(image, weight, conv.bias, (1, stride), 0, (1, dilation), conv.groups)
        return output.squeeze(2).transpose(1, 2)

    def bypass(self, x: Tensor, first: CausalConv, last: CausalConv) -> Tensor:
        return self._plan[last][1].within(x, self._plan[first][0].stride)

    def leave(self, x: Tensor, conv: CausalConv) -> Tensor:
        """The steps of `conv`'s output that line up with the outputs, for a skip connection."""
        return self._outputs.within(x, max(self._plan[conv][1].stride, 1))


class RecordingRoute(PrunedRoute):
    """A pass over known steps that keeps what decoding needs to go on from each origin."""

    def __init__(
        self, convs: Sequence[CausalConv], length: int, outputs: int, origins: int
    ) -> None:
        super().__init__(convs, length, max(outputs, 2))  # two outputs keep every stride at 1
        self._origins = origins
        self._recent: dict[CausalConv, list[Tensor]] = {}

    def convolve(self, conv: CausalConv, x: Tensor) -> Tensor:
        end = x.shape[1]
        self._recent[conv] = [
            x[:, end - self._origins - back : end - back] for back in reversed(range(conv.reach))
        ]
        return super().convolve(conv, x)

    def onward(self) -> "IncrementalRoute":
        return IncrementalRoute(self._recent)


class IncrementalRoute(Route):
    """Computes one new step for each of M origins, (B, M, C), from each layer's recent inputs."""

    def __init__(self, recent: dict[CausalConv, list[Tensor]]) -> None:
        self._recent = recent
        self._weights = {conv: conv.weight.transpose(1, 2).flatten(1) for conv in recent}

    def convolve(self, conv: CausalConv, x: Tensor) -> Tensor:
        steps = [*self._recent[conv], x]
        self._recent[conv] = steps[1:]
        taps = torch.cat(steps[:: conv.dilation[0]], dim=-1)
        return F.linear(taps, self._weights[conv], conv.bias)

    def bypass(self, x: Tensor, first: CausalConv, last: CausalConv) -> Tensor:
        return x
