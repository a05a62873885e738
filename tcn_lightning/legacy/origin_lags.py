"""Lags that belong to one origin. Seasonal lags serve all origins, so they are older."""

import torch
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.legacy.rolling_stats import trailing_mean
from tcn_lightning.legacy.seasonal_lags import SeasonalLags

NEAR_ZERO = 0.1  # in scaled units: added to both levels, so that their ratio stays calm
LARGEST_RATIO = 2.5


class OriginLags(nn.Module):
    """The steadiest seasonal lag, stretched to the level of the last cycle.

    Where the horizon is longer than a cycle, that last cycle itself is a lag too.
    """

    def __init__(self, shapes: Shapes, seasonal: SeasonalLags) -> None:
        super().__init__()
        self.shapes, self.cycle = shapes, seasonal.periods[0]
        self.repeats = self.cycle < shapes.lead
        self.size = 1 + self.repeats

    def forward(self, batch: Batch, target: Tensor, lagged: Tensor) -> tuple[Tensor, Tensor]:
        """Their values at each origin, (B, M, C, size), and over its horizon, (B, M, H, C, size).

        `lagged` holds the seasonal lags of the steps from the first window on.
        """
        window, origin = self.shapes.window, batch.first_origin
        each = slice(0, batch.span, batch.spacing)
        steady, span = lagged[..., -1], min(self.cycle, window)
        level = trailing_mean(target, span, origin, origin + batch.span)[:, each]
        its_level = trailing_mean(steady, span, window - 1, window - 1 + batch.span)[:, each]
        now, then = ((x - batch.zero[:, None]).abs() + NEAR_ZERO for x in (level, its_level))
        ratio = (now / then).clamp(1 / LARGEST_RATIO, LARGEST_RATIO)
        offset = level - ratio * its_level
        at_origin = [offset + ratio * steady[:, window - 1 :][:, each]]
        ahead = [offset[:, :, None] + ratio[:, :, None] * batch.horizons(steady)]
        if self.repeats:
            cycles = target[:, origin - self.cycle :].unfold(1, self.cycle + 1, 1)[:, each]
            steps = torch.arange(self.shapes.gap, self.shapes.lead, device=target.device)
            at_origin.append(cycles[..., 0])
            ahead.append(cycles[..., steps % self.cycle + 1].transpose(2, 3))
        return torch.stack(at_origin, -1), torch.stack(ahead, -1)
