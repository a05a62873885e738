"""Reference values: what the series did at the same point of earlier cycles."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn


def median(values: Tensor) -> Tensor:
    """Over the last axis; unlike torch.median, the mean of the middle two of an even count."""
    ordered, count = values.sort(-1).values, values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


class SeasonalReferences(nn.Module):
    """For each period: the two latest cycles known `lead` steps ahead, and a median of cycles.

    Data with one period has no longer one to carry its memory. It also gets a `slow` median.
    """

    def __init__(
        self, periods: Sequence[int], cycles: int, lead: int, furthest: int, slow: int = 0
    ) -> None:
        super().__init__()
        self.lags: list[range] = []  # a reference is the median of the values at its lags
        for period in periods:
            known = range(-(-lead // period) * period, furthest + 1, period)
            # Short periods repeat often, so their median can span a whole longer cycle.
            recent = known[: cycles if period == max(periods) > min(periods) else 2 * cycles - 1]
            self.lags += [recent[at : at + 1] for at in range(min(len(recent), 2))]
            self.lags += [recent] * (len(recent) > 2)
            if len(periods) == 1 and len(known[:slow]) > max(len(recent), 2):
                self.lags.append(known[:slow])
        self.names = [
            f"at lags {lags[0]} to {lags[-1]}" if len(lags) > 1 else f"at lag {lags[0]}"
            for lags in self.lags
        ]
        self.size = len(self.lags)
        self.reach = max((lags[-1] for lags in self.lags), default=0)

    def forward(self, target: Tensor, start: int) -> Tensor:
        """(B, T, C) -> the references of steps `start` onwards, (B, T - start, C, size)."""
        references = [target[:, start:, :, None][..., :0]]
        for lags in self.lags:
            cycles = torch.stack([target[:, start - lag : -lag] for lag in lags], -1)
            references.append(median(cycles)[..., None] if len(lags) > 1 else cycles)
        return torch.cat(references, -1)
