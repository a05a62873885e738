"""Distances that a band is built from, beside the size of a typical error.

Under a clear sky, q90 of a PV plant is the best of its recent days, whatever the point forecast. A
small network is slow to work that distance out, but quick to choose it.
"""

import torch
from torch import Tensor

from tcn_lightning.batch import Forecast
from tcn_lightning.features.linear_baseline import BaselineTerms

GATES = 8  # outputs of a network: for each side, one per yardstick
FARTHEST_ZERO = 10  # usual errors: a share of a level such as 50 Hz would be absurd


def with_yardsticks(
    forecast: Forecast, gates: Tensor, terms: BaselineTerms, typical_error: Tensor
) -> Forecast:
    """Each side is half of the head's, plus a share of each yardstick. `gates` are logits."""
    assert terms.marks is not None
    (low, high, spread, zero), point = terms.marks.unbind(-1), forecast.point.detach()
    size = (point - zero).abs().minimum(FARTHEST_ZERO * (spread + typical_error))
    shared = 2 * spread, (point - terms.base).abs() / 2, size / 4
    yardsticks = torch.stack([(point - low).relu(), *shared, (high - point).relu(), *shared], -1)
    below, above = (yardsticks * (gates - 2).sigmoid()).unflatten(-1, (2, -1)).sum(-1).unbind(-1)
    return forecast._replace(below=forecast.below / 2 + below, above=forecast.above / 2 + above)
