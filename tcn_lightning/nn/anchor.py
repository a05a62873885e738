"""The starting point of a forecast, so that a network learns only what is left."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from tcn_lightning.batch import WHOLE
from tcn_lightning.nn.trailing import SMALLEST_UNIT, squash, typical_size

REWEIGHTINGS = 6
GATE_SCALE = 0.3  # many gates move together, so each gets a share of a typical error


class Start(NamedTuple):
    """What the forecasts of M origins start from."""

    base: Tensor  # (B, M, 1, C)
    terms: Tensor  # (B, M, H, C, gates), of the blend
    scale: Tensor  # (B, M, 1, C), the size of recent errors as a share of the usual
    steps: slice = WHOLE  # those of the horizon that `terms` holds


class Anchor(nn.Module):
    """The last value plus a blend of seasonal references, per horizon step and target.

    The blend starts at its best linear fit. For each point the network then shifts the forecast
    and each weight of the blend (its gates), in units of the blend's typical error.
    """

    weights: Tensor
    term_unit: Tensor
    unit: Tensor

    def __init__(self, steps: int, targets: int, references: int, level: bool, local: bool) -> None:
        super().__init__()
        self.level, self.local = level, local
        self.gates = references * (2 if level else 1) + local * (3 if level else 2)
        self.register_buffer("weights", torch.zeros(steps, targets, self.gates))
        self.register_buffer("term_unit", torch.ones(steps, targets, self.gates))
        self.register_buffer("unit", torch.ones(steps, targets))

    @property
    def active(self) -> bool:
        return self.level or self.gates > 0

    def start(self, last: Tensor, at_origin: Tensor, ahead: Tensor, local: Tensor) -> Start:
        """From the value at each origin, `last` (B, M, C), and what is known around it.

        `at_origin` (B, M, C, K) are its references, `ahead` (B, M, H, C, K) those of its horizon,
        and `local` (B, M, C, 3) its levels and scale.
        """
        last, at_origin, local = last[:, :, None], at_origin[:, :, None], local[:, :, None]
        scale = local[..., 2] if self.local else torch.ones_like(last)
        base, steady = torch.zeros_like(last), local[..., :2]
        if self.level:
            # How each reference went on from the origin, and how far the series stands from it now.
            # Zero is the mean of training, to which a bounded series returns.
            marks = [at_origin, steady, base[..., None]] if self.local else [at_origin]
            base, ahead, steady = last, ahead - at_origin, last[..., None] - torch.cat(marks, -1)
        return Start(
            base, torch.cat([ahead, steady.expand(-1, -1, ahead.shape[2], -1, -1)], -1), scale
        )

    def adapt(self, start: Start, actual: Tensor, counts: Tensor) -> None:
        """Fit the blend to the least absolute error; `counts` says how much each point does."""
        if not self.active:
            return
        base, terms, scale, _ = start
        terms, left, counts = terms / scale[..., None], (actual - base) / scale, counts * scale
        self.term_unit = typical_size(terms, (0, 1))
        # One regression per horizon step and target: (H, C, points, ...).
        x, y, counts = (
            part.flatten(0, 1).permute(1, 2, 0, 3).contiguous().double()
            for part in (terms / self.term_unit, left[..., None], counts[..., None])
        )
        total = counts.sum(2, keepdim=True).clamp_min(1e-9)
        ridge = (1 + 1e-4 * total) * torch.eye(self.gates, device=x.device)
        emphasis = counts
        for _ in range(REWEIGHTINGS):  # least squares, with less emphasis on outliers each time
            weighted = (x * emphasis).mT
            weights = torch.linalg.solve(weighted @ x + ridge, weighted @ y)
            errors = (y - x @ weights).abs()
            unit = ((errors * counts).sum(2, keepdim=True) / total).clamp_min(SMALLEST_UNIT)
            emphasis = counts * unit / errors.maximum(unit / 10)
        self.weights = weights[..., 0].float() / self.term_unit
        self.unit = unit[..., 0, 0].float()

    def describe(self, start: Start) -> Tensor:
        """The terms as a network's inputs: (B, M, H, C x gates)."""
        unit = self.term_unit[start.steps] * start.scale[..., None]
        return squash(start.terms / unit).flatten(-2)

    def typical_error(self, start: Start) -> Tensor:
        """Of the blend, at each origin's scale: (B, M, H, C)."""
        return self.unit[start.steps] * start.scale

    def forward(self, shift: Tensor, gates: Tensor, start: Start) -> Tensor:
        """The point forecast, (B, M, H, C)."""
        gate_unit = GATE_SCALE * self.unit[..., None] / self.term_unit
        weights = torch.addcmul(self.weights[start.steps], gates, gate_unit[start.steps])
        return start.base + self.typical_error(start) * shift + (weights * start.terms).sum(-1)
