"""The residual stacks of the literature."""

from collections.abc import Iterable, Sequence
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrizations import weight_norm

from tcn_lightning.nn.convolution import CausalConv, PrunedRoute, Route, causal_convs
from tcn_lightning.nn.dropout import Dropout
from tcn_lightning.nn.taps import TapRoute, suits_taps

# Without a ReLU after each sum, full-sized branches would double the variance block by block.
QUIET_BRANCH = 0.1


class Pointwise(nn.Linear):
    """A 1x1 convolution. No ReLU follows it, so He's initialisation has a gain of 1."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs)
        nn.init.kaiming_normal_(self.weight, nonlinearity="linear")
        nn.init.zeros_(self.bias)


class Branch(nn.Module):
    """Twice: causal convolution, ReLU, dropout. An `open_ended` one omits the second ReLU."""

    def __init__(
        self, first: CausalConv, second: CausalConv, dropout: float, open_ended: bool = False
    ) -> None:
        super().__init__()
        self.first = first
        self.second = second
        self.dropout = Dropout(dropout)
        self.open_ended = open_ended

    @classmethod
    def of(
        cls,
        inputs: int,
        outputs: int,
        kernel_size: int,
        dilation: int,
        dropout: float,
        groups: int = 1,
    ) -> "Branch":
        first = CausalConv(inputs, outputs, kernel_size, dilation, groups)
        return cls(first, CausalConv(outputs, outputs, kernel_size, dilation, groups), dropout)

    def forward(self, x: Tensor, route: Route) -> tuple[Tensor, Tensor]:
        """The branch's output, and its input at the same steps."""
        output = self.finish(route.convolve(self.first, x), route)
        return output, route.bypass(x, self.first, self.second)

    def finish(self, convolved: Tensor, route: Route) -> Tensor:
        """All that follows the first convolution."""
        output = route.convolve(self.second, route.drop(self.dropout, convolved.relu()))
        return route.drop(self.dropout, output if self.open_ended else output.relu())


class SkipStack(nn.Module):
    """Residual units whose branches are summed as skip connections (Lara-Benítez et al. 2020)."""

    def __init__(
        self, inputs: int, filters: int, kernel_size: int, dilations: Sequence[int], dropout: float
    ) -> None:
        super().__init__()
        self.entry = Pointwise(inputs, filters)
        self.branches = nn.ModuleList(
            Branch.of(filters, filters, kernel_size, dilation, dropout) for dilation in dilations
        )
        # Nothing reads the last unit's sum, so it has no shortcut.
        self.shortcuts = nn.ModuleList(Pointwise(filters, filters) for _ in dilations[1:])

    def forward(self, x: Tensor, outputs: int, spacing: int = 1) -> Tensor:
        """(B, T, inputs) -> the last `outputs` steps, (B, outputs, filters)."""
        kind = TapRoute if self.training and suits_taps(x) else PrunedRoute
        route = kind(causal_convs(self), x.shape[1], outputs, spacing)
        x = route.enter(x)
        (first, *others) = cast(Sequence[Branch], self.branches)
        output = first.finish(route.convolve_through(self.entry, first.first, x), route)
        bypassed = self.entry(route.bypass(x, first.first, first.second))
        skips = route.leave(output, first.second)
        for shortcut, branch in zip(self.shortcuts, others, strict=True):
            output, bypassed = branch(output + shortcut(bypassed), route)
            skips = skips + route.leave(output, branch.second)
        return skips


class Block(nn.Module):
    """A branch plus its shortcut, and then a ReLU if it is `rectified`."""

    def __init__(self, branch: Branch, shortcut: nn.Module, rectified: bool) -> None:
        super().__init__()
        self.branch = branch
        self.shortcut = shortcut
        self.rectified = rectified

    def forward(self, x: Tensor, route: Route) -> Tensor:
        output, bypassed = self.branch(x, route)
        output = output + self.shortcut(bypassed)
        return output.relu() if self.rectified else output


class Stack(nn.Module):
    """Blocks in a row."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        super().__init__()
        self.blocks = nn.ModuleList(blocks)

    def forward(self, x: Tensor, outputs: int, spacing: int = 1) -> Tensor:
        """(B, T, inputs) -> the last `outputs` steps, (B, outputs, last width)."""
        route = PrunedRoute(causal_convs(self), x.shape[1], outputs, spacing)
        return self.follow(route.enter(x), route)

    def follow(self, x: Tensor, route: Route) -> Tensor:
        for block in self.blocks:
            x = block(x, route)
        return x


def rectified_stack(
    inputs: int, widths: Sequence[int], kernel_size: int, dilations: Sequence[int], dropout: float
) -> Stack:
    """ReLU(branch + shortcut) with weight normalisation (Bai et al. 2018)."""
    blocks = []
    for width, dilation in zip(widths, dilations, strict=True):
        branch = Branch.of(inputs, width, kernel_size, dilation, dropout)
        shortcut = nn.Identity() if inputs == width else Pointwise(inputs, width)
        for layer in (branch.first, branch.second, shortcut):
            # Small weights and a positive bias start every ReLU alive; in a block only a few
            # channels wide, one dead layer would stop the whole network from learning.
            if not isinstance(layer, nn.Identity):
                assert layer.bias is not None
                layer.weight.data *= 0.5
                nn.init.constant_(layer.bias, 0.2)
        blocks.append(Block(_normalised(branch), shortcut, rectified=True))
        inputs = width
    return Stack(blocks)


def output_stack(
    inputs: int,
    filters: int,
    outputs: int,
    kernel_size: int,
    dilations: Sequence[int],
    dropout: float,
    normalised: bool,
) -> Stack:
    """Blocks whose last one gives the outputs themselves (Lässig 2021)."""
    blocks = []
    for depth, dilation in enumerate(dilations, 1):
        last = depth == len(dilations)
        width = outputs if last else filters
        first = CausalConv(inputs, filters, kernel_size, dilation)
        second = CausalConv(filters, width, kernel_size, dilation)
        second.weight.data *= QUIET_BRANCH
        branch = Branch(first, second, dropout, open_ended=last)
        shortcut = nn.Identity() if inputs == width else nn.Linear(inputs, width)
        blocks.append(Block(_normalised(branch) if normalised else branch, shortcut, False))
        inputs = width
    return Stack(blocks)


def grouped_stack(
    features: int, filters: int, kernel_size: int, dilations: Sequence[int], dropout: float
) -> Stack:
    """Blocks that keep the features apart: `filters` neighbouring channels for each (Pal 2023)."""
    blocks = []
    inputs = features
    width = features * filters
    for dilation in dilations:
        branch = Branch.of(inputs, width, kernel_size, dilation, dropout, groups=features)
        branch.second.weight.data *= QUIET_BRANCH
        shortcut = nn.Identity() if inputs == width else FeatureWise(features, filters)
        blocks.append(Block(_normalised(branch), shortcut, rectified=False))
        inputs = width
    return Stack(blocks)


class FeatureWise(nn.Module):
    """A grouped 1x1 convolution from one channel per feature to `filters`."""

    def __init__(self, features: int, filters: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(features, filters))
        self.bias = nn.Parameter(torch.zeros(features, filters))

    def forward(self, x: Tensor) -> Tensor:
        return torch.addcmul(self.bias, x[..., None], self.weight).flatten(-2)


def _normalised(branch: Branch) -> Branch:
    for conv in causal_convs(branch):
        weight_norm(conv)
    return branch
