"""Filling the gaps of day vectors from the training day with the most similar weather."""

import numpy as np

from tcn_lightning.data.cadence import Mask
from tcn_lightning.data.covariate_scaling import Scaled
from tcn_lightning.data.panel import Panel
from tcn_lightning.errors import UserError
from tcn_lightning.settings import Strict

MOST_DONORS = 2000


def _complete(panel: Panel) -> Mask:
    return ~np.any([np.isnan(block.values).any(-1) for block in (panel.target, panel.past)], 0)


def check_donors(training: Panel) -> None:
    if not training.day_vectors or not training.past.names or training.past.labels:
        raise UserError(
            "dataset.fill=nearest_day needs dataset.day_vectors=true, and weather in "
            "dataset.past that is all numbers. Set them, or use dataset.fill=profile."
        )
    if not _complete(training).any():
        raise UserError(
            "No day of the training part is complete, so none can fill another. "
            "Use dataset.fill=profile."
        )


class DonorDays(Strict):
    """Complete days, scaled. They are rows of the data, so they are never stored."""

    weather: list[list[float]]
    targets: list[list[float]]

    @classmethod
    def of(cls, panel: Panel, targets: Scaled, weather: Scaled, end: int) -> "DonorDays | None":
        """Those before step `end`, if there are any."""
        if not (complete := _complete(panel)[:, :end]).any():
            return None
        every = -(-int(complete.sum()) // MOST_DONORS)
        weather, targets = (x[:, :end][complete][::every] for x in (weather, targets))
        return cls(weather=weather.tolist(), targets=targets.tolist())

    def fill(self, panel: Panel, targets: Scaled, weather: Scaled) -> None:
        """Fill the scaled arrays in place. A day without any weather keeps what it has."""
        donor_weather = np.array(self.weather)
        donor_targets = np.array(self.targets)
        no_target = np.isnan(panel.target.values)
        no_weather = np.isnan(panel.past.values)
        fillable = (no_target.any(-1) | no_weather.any(-1)) & ~no_weather.all(-1)
        for day in zip(*np.nonzero(fillable), strict=True):
            known = ~no_weather[day]
            nearest = np.square(donor_weather[:, known] - weather[day][known]).sum(1).argmin()
            weather[day][~known] = donor_weather[nearest, ~known]
            targets[day][no_target[day]] = donor_targets[nearest, no_target[day]]
