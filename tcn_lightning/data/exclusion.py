"""Periods that a user leaves out, such as a lockdown. Earlier cycles stand in for them."""

from collections.abc import Sequence

import numpy as np

from tcn_lightning.data.cadence import Mask
from tcn_lightning.data.covariate_scaling import Scaled
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.screening import as_expected, runs_of, usual_period
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.splits import blanked
from tcn_lightning.errors import UserError


def excluded_steps(panel: Panel, spec: DatasetSpec) -> Mask:
    excluded = np.zeros(len(panel), bool)
    for period in spec.exclude:
        start, end = (panel.cadence.instant(time, "dataset.exclude") for time in period)
        if start >= end:
            raise UserError(
                f"dataset.exclude has a period from {period[0]} to before {period[1]}, which "
                "holds nothing. Give its first time, and then the first time after it."
            )
        excluded |= (panel.seconds >= start) & (panel.seconds < end)
    return excluded


def without_excluded(panel: Panel, spec: DatasetSpec) -> Panel:
    excluded = excluded_steps(panel, spec)
    return blanked(panel, excluded) if panel.measured[:, excluded].any() else panel


def fill_excluded(target: Scaled, panel: Panel, spec: DatasetSpec, periods: Sequence[int]) -> None:
    """In place. A period of months needs the same months of earlier years."""
    for start, stop in runs_of(excluded_steps(panel, spec)):
        period = usual_period(periods, start)
        if periods and stop - start > 4 * period and periods[-1] <= start:
            period = periods[-1]
        for series, first in zip(target, panel.first_measured, strict=True):
            for values in series.T if first + period <= start else ():
                values[start:stop] = as_expected(values[first:start], stop - start, period)
