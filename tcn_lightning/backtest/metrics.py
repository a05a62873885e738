"""The metrics. Each is a formula of some sums over the points, so that it can be broken down."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from tcn_lightning.nn.losses import pinball

Figures = dict[str, float | None]
Sums = dict[str, float]


def terms_of(
    actual: Tensor, q10: Tensor, q50: Tensor, q90: Tensor, point: Tensor, mean: Tensor
) -> dict[str, Tensor]:
    """What each point adds to each sum. Where `actual` is NaN, that is NaN or zero.

    A point without a band has NaN for q10 and q90.
    """
    error = (actual - point).abs()
    upper = pinball(actual - q90, 0.9)
    measured = ~actual.isnan()
    return {
        "points": measured,
        "actual": actual,
        "size": actual.abs(),
        "square": actual.square(),
        "zeros": actual == 0,
        "error": error,
        "squared_error": error.square(),
        "relative_error": error / actual.abs(),
        "excess": point - actual,
        "mean_excess": mean - actual,
        "median_error": (actual - q50).abs(),
        "nonzero_error": (actual - q50).abs() * (actual != 0),
        "pinball90": upper,
        "nonzero_pinball90": upper * (actual != 0),
        "covered": (q10 <= actual) & (actual <= q90),
        "width": (q90 - q10) * measured,
        "banded": measured & ~(q90 - q10).isnan(),
    }


@dataclass
class Ratio:
    top: str
    bottom: str
    factor: float = 1
    only_if: Callable[[Sums], bool] = lambda _: True

    def __call__(self, sums: Sums) -> float | None:
        defined = sums[self.bottom] > 0 and self.only_if(sums)
        return self.factor * sums[self.top] / sums[self.bottom] if defined else None


def has_band(sums: Sums) -> bool:
    return sums["width"] != 0


def all_banded(sums: Sums) -> bool:
    return has_band(sums) and sums["banded"] == sums["points"]


def rmse(sums: Sums) -> float | None:
    return math.sqrt(sums["squared_error"] / sums["points"]) if sums["points"] else None


def r2(sums: Sums) -> float | None:
    variation = sums["square"] - sums["actual"] ** 2 / max(sums["points"], 1)
    return 1 - sums["squared_error"] / variation if variation > 1e-12 * sums["square"] else None


# A metric that is undefined, such as 0/0, gives None.
METRICS: dict[str, Callable[[Sums], float | None]] = {
    "wape": Ratio("error", "size"),
    "mae": Ratio("error", "points"),
    "rmse": rmse,
    "mse": Ratio("squared_error", "points"),
    "mape": Ratio("relative_error", "points", only_if=lambda sums: not sums["zeros"]),
    "r2": r2,
    "bias": Ratio("excess", "size"),
    "mean_bias": Ratio("mean_excess", "size"),
    "ql50": Ratio("median_error", "size"),  # twice the pinball loss of the median is its error
    "ql90": Ratio("pinball90", "size", 2, all_banded),
    "ql50_nonzero": Ratio("nonzero_error", "size"),
    "ql90_nonzero": Ratio("nonzero_pinball90", "size", 2, all_banded),
    "coverage80": Ratio("covered", "banded", only_if=has_band),
    "points": lambda sums: int(sums["points"]),
}


def figures(sums: Sums) -> Figures:
    return {name: metric(sums) for name, metric in METRICS.items()}
