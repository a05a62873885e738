"""The TCN. It reads 8 patches a cycle, so the same weights fit any period."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from tcn_lightning.devices import without_autocast
from tcn_lightning.features.trailing import NEARLY_ZERO, squash
from tcn_lightning.pretrained.cycles import Cycles, earlier
from tcn_lightning.pretrained.history import History

PATCHES = 8
# Each layer looks back by so many patches, or by so many cycles.
DILATIONS = (1, 0), (2, 0), (4, 0), (0, 1), (0, 2), (0, 4), (0, 7), (0, 14)
REACH = 30  # cycles: their sum, where a cycle has only four patches
FEATURES = 31


def patch_count(period: int) -> int:
    """In a cycle as short as a year of months, each step is a patch."""
    return period if period <= 12 else PATCHES


def patch_of(phases: Tensor, period: int) -> Tensor:
    return phases * patch_count(period) // period


def patch_features(cycles: Cycles, history: History, start: int) -> Tensor:
    """Of the cycles from `start` on: (B, cycles, patches, FEATURES)."""
    values = history.values
    period = values.shape[2]

    def step_change(x: Tensor, real: Tensor) -> Tensor:
        x, real = (part.flatten(1) for part in (x, real))
        return ((x - earlier(x, 1)) * real * earlier(real, 1)).view_as(values)

    change = step_change(values, cycles.observed)
    level = values.mean(2, keepdim=True)
    has_week = earlier(history.alive, 7)
    signed = [
        history.surprise,
        2 * step_change(history.surprise, history.surprised),
        2 * change,
        (values - earlier(values, 1)) * earlier(history.alive, 1),
        (values - earlier(values, 7)) * has_week,
        (values - level) / 2,
    ]
    zero = cycles.zero[:, None, None]
    growth = (history.unit / (earlier(history.unit, 1) + 1e-9)).log().clamp(-1, 1)
    flags = [
        1 - cycles.observed,
        ((values - zero).abs() < NEARLY_ZERO).float(),
        (change.abs() < 1e-6).float(),
        has_week,
        3 * growth * earlier(history.alive, 1),
        ((level - zero) / history.unit).asinh() / 3,
    ]
    steps = torch.stack([x[:, start:] for x in signed], 2) / history.unit[:, start:, None]
    steps = squash(steps).clamp(-8, 8)
    flagged = torch.stack([x.expand_as(values)[:, start:] for x in flags], 2)

    patches = torch.arange(patch_count(period), device=values.device)
    within = (
        patch_of(torch.arange(period, device=values.device), period)[:, None] == patches
    ) * 1.0
    means = torch.cat([steps, steps.abs(), flagged], 2) @ (within / within.sum(0))
    last = -(-(patches + 1) * period // len(patches)) - 1
    weekdays = cycles.weekdays[:, start : values.shape[1], last]
    return torch.cat([means.mT, steps[..., last].mT, weekdays], -1)


class Encoder(nn.Module):
    """Gated causal convolutions of kernel size 2: along the patches, then from cycle to cycle.

    They have no bias. So the states before a series' start stay zero, as padding is.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.entry = nn.Linear(FEATURES, width)
        self.layers = nn.ModuleList(nn.Linear(2 * width, 2 * width, bias=False) for _ in DILATIONS)
        # Of each channel, the share that a layer takes over from the earlier place, as a logit.
        self.memory = nn.Parameter(torch.zeros(len(DILATIONS), width))

    def forward(self, cycles: Cycles, history: History, first: int) -> Tensor:
        """The states of the cycles from `first` on: (B, cycles, patches, width)."""
        start = max(first - REACH, 0)
        with without_autocast(history.unit.device):
            features = patch_features(cycles, history, start)
        patches = features.shape[2]
        x = F.silu(self.entry(features))
        x = (x * history.alive[:, start:, None].to(x.dtype)).flatten(1, 2)
        usual = torch.linspace(-5, 0, x.shape[-1], device=x.device)
        shares = (usual + 3 * self.memory).sigmoid().to(x.dtype)
        lags = [steps + count * patches for steps, count in DILATIONS]
        wanted = (history.unit.shape[1] - first) * patches
        for at, layer in enumerate(self.layers):
            kept = wanted + sum(lags[at + 1 :])  # all that the layers above will read
            before = earlier(x, lags[at])
            if kept < x.shape[1]:
                before = before[:, -kept:]
                x = x[:, -kept:]
            value, gate = layer(torch.cat([x, before], -1)).chunk(2, -1)
            x = x.addcmul(before - x, shares[at]).addcmul(value, gate.contiguous().tanh())
        return F.rms_norm(x, x.shape[-1:], eps=1e-4).unflatten(1, (-1, patches))
