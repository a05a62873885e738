"""Split conformal calibration of the 80% band."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tcn_lightning.batch import Forecast

# Added to both distances, so that a model with no band of its own gets one of constant width.
FLOOR = 1e-3


@dataclass(frozen=True)
class ConformalScaling:
    """Factors that stretch each side of the band, per horizon step and target: (H, C)."""

    below: Tensor
    above: Tensor

    @classmethod
    def fit(cls, error: Tensor, below: Tensor, above: Tensor, scored: Tensor) -> "ConformalScaling":
        """Leave a tenth of held-out points beyond each side. Tensors are (origins, H, C)."""
        return cls(
            _conformal_quantile(-error / (below + FLOOR), scored),
            _conformal_quantile(error / (above + FLOOR), scored),
        )

    def __call__(self, forecast: Forecast) -> Forecast:
        device = forecast.point.device
        return Forecast(
            forecast.point,
            (forecast.below + FLOOR) * self.below.to(device),
            (forecast.above + FLOOR) * self.above.to(device),
        )


def _conformal_quantile(scores: Tensor, scored: Tensor) -> Tensor:
    count = scored.sum(0)
    rank = (-(-9 * (count + 1) // 10)).minimum(count)  # rounded up
    ordered = scores.masked_fill(~scored, torch.inf).sort(0).values
    quantile = ordered.gather(0, (rank - 1).clamp_min(0)[None])[0]
    return torch.where(count > 0, quantile.clamp_min(0), 1.0).cpu()
