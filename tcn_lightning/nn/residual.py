"""The two residual stacks of the literature."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrizations import weight_norm

from tcn_lightning.nn.convolution import CausalConv, PrunedRoute, Route, causal_convs


def pointwise(inputs: int, outputs: int) -> nn.Linear:
    """A 1x1 convolution. No ReLU follows it, so He's initialisation has a gain of 1."""
    layer = nn.Linear(inputs, outputs)
    nn.init.kaiming_normal_(layer.weight, nonlinearity="linear")
    nn.init.zeros_(layer.bias)
    return layer


class Branch(nn.Module):
    """Twice: causal convolution, ReLU, dropout."""

    def __init__(
        self, inputs: int, outputs: int, kernel_size: int, dilation: int, dropout: float
    ) -> None:
        super().__init__()
        self.first = CausalConv(inputs, outputs, kernel_size, dilation)
        self.second = CausalConv(outputs, outputs, kernel_size, dilation)
        self.dropout = nn.Dropout(dropout)

    def forward(self, x: Tensor, route: Route) -> tuple[Tensor, Tensor]:
        """The branch's output, and its input at the same steps."""
        hidden = self.dropout(route.convolve(self.first, x).relu())
        output = self.dropout(route.convolve(self.second, hidden).relu())
        return output, route.bypass(x, self.first, self.second)


class SkipStack(nn.Module):
    """Residual units whose branches are summed as skip connections (Lara-Benítez et al. 2020)."""

    def __init__(
        self, inputs: int, filters: int, kernel_size: int, dilations: Sequence[int], dropout: float
    ) -> None:
        super().__init__()
        self.entry = pointwise(inputs, filters)
        self.branches = nn.ModuleList(
            Branch(filters, filters, kernel_size, dilation, dropout) for dilation in dilations
        )
        # Nothing reads the last unit's sum, so it has no shortcut.
        self.shortcuts = nn.ModuleList(pointwise(filters, filters) for _ in dilations[1:])

    def forward(self, x: Tensor, outputs: int) -> Tensor:
        """(B, T, inputs) -> the last `outputs` steps, (B, outputs, filters)."""
        route = PrunedRoute(causal_convs(self), x.shape[1], outputs)
        x = self.entry(route.enter(x))
        skips = []
        for unit, branch in enumerate(self.branches):
            output, bypassed = branch(x, route)
            skips.append(output[:, -outputs:])
            if unit < len(self.shortcuts):
                x = output + self.shortcuts[unit](bypassed)
        return torch.stack(skips).sum(0)


class ResidualBlock(nn.Module):
    """ReLU(branch + shortcut) with weight normalisation (Bai et al. 2018)."""

    def __init__(
        self, inputs: int, outputs: int, kernel_size: int, dilation: int, dropout: float
    ) -> None:
        super().__init__()
        self.branch = Branch(inputs, outputs, kernel_size, dilation, dropout)
        self.shortcut = nn.Identity() if inputs == outputs else pointwise(inputs, outputs)
        for conv in causal_convs(self.branch):
            # Small weights and a positive bias start every ReLU alive; in a block only a few
            # channels wide, one dead layer would stop the whole network from learning.
            assert conv.bias is not None
            conv.weight.data *= 0.5
            nn.init.constant_(conv.bias, 0.2)
            weight_norm(conv)
        if isinstance(self.shortcut, nn.Linear):
            self.shortcut.weight.data *= 0.5
            nn.init.constant_(self.shortcut.bias, 0.2)

    def forward(self, x: Tensor, route: Route) -> Tensor:
        output, bypassed = self.branch(x, route)
        return (output + self.shortcut(bypassed)).relu()


class ResidualStack(nn.Module):
    """One ResidualBlock per width and dilation."""

    def __init__(
        self,
        inputs: int,
        widths: Sequence[int],
        kernel_size: int,
        dilations: Sequence[int],
        dropout: float,
    ) -> None:
        super().__init__()
        self.blocks = nn.ModuleList(
            ResidualBlock(before, after, kernel_size, dilation, dropout)
            for before, after, dilation in zip(
                [inputs, *widths][:-1], widths, dilations, strict=True
            )
        )

    def forward(self, x: Tensor, outputs: int) -> Tensor:
        """(B, T, inputs) -> the last `outputs` steps, (B, outputs, last width)."""
        route = PrunedRoute(causal_convs(self), x.shape[1], outputs)
        return self.follow(route.enter(x), route)

    def follow(self, x: Tensor, route: Route) -> Tensor:
        for block in self.blocks:
            x = block(x, route)
        return x
