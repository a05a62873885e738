"""The starting point of a forecast, so that a network learns only what is left."""

import torch
from torch import Tensor, nn

from tcn_lightning.nn.inputs import SMALLEST_UNIT, typical_size

REWEIGHTINGS = 6
GATE_SCALE = 0.3  # many gates move together, so each gets a share of a typical error


class Anchor(nn.Module):
    """The last value plus a blend of seasonal references, per horizon step and target.

    The blend starts at its best linear fit. For each point the network then shifts the forecast
    and each weight of the blend (its gates), in units of the blend's typical error.
    """

    weights: Tensor
    term_unit: Tensor
    unit: Tensor

    def __init__(self, steps: int, targets: int, references: int, level: bool) -> None:
        super().__init__()
        self.level = level
        self.gates = references * (2 if level else 1)
        self.register_buffer("weights", torch.zeros(steps, targets, self.gates))
        self.register_buffer("term_unit", torch.ones(steps, targets, self.gates))
        self.register_buffer("unit", torch.ones(steps, targets))

    @property
    def active(self) -> bool:
        return self.level or self.gates > 0

    def _terms(self, last: Tensor, at_origin: Tensor, ahead: Tensor) -> tuple[Tensor, Tensor]:
        if not self.level:
            return torch.zeros_like(last)[:, :, None], ahead
        # How each reference went on from the origin, and how far the series stands from it now.
        deviation = (last[..., None] - at_origin)[:, :, None].expand_as(ahead)
        return last[:, :, None], torch.cat([ahead - at_origin[:, :, None], deviation], -1)

    def adapt(
        self, last: Tensor, at_origin: Tensor, ahead: Tensor, actual: Tensor, counts: Tensor
    ) -> None:
        """Fit the blend to the least absolute error; `counts` says how much each point does."""
        if not self.active:
            return
        base, terms = self._terms(last, at_origin, ahead)
        self.term_unit = typical_size(terms, (0, 1))
        # One regression per horizon step and target: (H, C, points, ...).
        x, y, counts = (
            part.flatten(0, 1).permute(1, 2, 0, 3).double()
            for part in (terms / self.term_unit, (actual - base)[..., None], counts[..., None])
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

    def forward(
        self, shift: Tensor, gates: Tensor, last: Tensor, at_origin: Tensor, ahead: Tensor
    ) -> Tensor:
        """The point forecast, (B, M, H, C).

        `last` (B, M, C) and `at_origin` (B, M, C, K) are the value and its references at the
        origin; `ahead` (B, M, H, C, K) are the references over the horizon.
        """
        base, terms = self._terms(last, at_origin, ahead)
        gate_unit = GATE_SCALE * self.unit[..., None] / self.term_unit
        weights = torch.addcmul(self.weights, gates, gate_unit)
        return base + self.unit * shift + (weights * terms).sum(-1)
