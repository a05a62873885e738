"""Filling the gaps of day vectors from the training day with the most similar weather."""

import numpy as np

from tcn_lightning.data.covariate_scaling import Scaled, scale_block
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaling import Scaling, scale_targets
from tcn_lightning.errors import UserError
from tcn_lightning.settings import Strict

MOST_DONORS = 2000  # every checkpoint holds them


class DonorDays(Strict):
    """Complete days of the training part, scaled."""

    weather: list[list[float]]
    targets: list[list[float]]

    @classmethod
    def of(cls, training: Panel, scaling: Scaling) -> "DonorDays":
        if not training.day_vectors or not training.past.names or training.past.labels:
            raise UserError(
                "dataset.fill=nearest_day needs dataset.day_vectors=true, and weather in "
                "dataset.past that is all numbers. Set them, or use dataset.fill=profile."
            )
        training = training.measured_before(len(training))
        gaps = np.isnan(training.target.values).any(-1) | np.isnan(training.past.values).any(-1)
        if gaps.all():
            raise UserError(
                "No day of the training part is complete, so none can fill another. "
                "Use dataset.fill=profile."
            )
        every = -(-int((~gaps).sum()) // MOST_DONORS)
        weather = scale_block(training.past, scaling.past)
        targets = scale_targets(training, scaling.of(training, len(training)))
        return cls(
            weather=weather[~gaps][::every].tolist(), targets=targets[~gaps][::every].tolist()
        )

    def fill(self, panel: Panel, targets: Scaled, weather: Scaled) -> None:
        """Fill the scaled arrays in place. A day without any weather keeps what it has."""
        donor_weather, donor_targets = np.array(self.weather), np.array(self.targets)
        no_target, no_weather = np.isnan(panel.target.values), np.isnan(panel.past.values)
        fillable = (no_target.any(-1) | no_weather.any(-1)) & ~no_weather.all(-1)
        for day in zip(*np.nonzero(fillable), strict=True):
            known = ~no_weather[day]
            nearest = np.square(donor_weather[:, known] - weather[day][known]).sum(1).argmin()
            weather[day][~known] = donor_weather[nearest, ~known]
            targets[day][no_target[day]] = donor_targets[nearest, no_target[day]]
