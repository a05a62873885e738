"""The day-ahead routine: a forecast issued at one local hour, for the whole next local day."""

from typing import Any, NamedTuple

import numpy as np

from tcn_lightning.data.cadence import DAY, HOUR, MINUTE, Cadence, Mask, Seconds
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError


class DayAhead(NamedTuple):
    """The origin is the step that ends `delay` before the time of issue, on the local clock."""

    issue: int  # seconds into the day
    days: int
    cadence: Cadence
    delay: int = 0  # seconds

    @classmethod
    def of(cls, spec: ReadingSpec, cadence: Cadence) -> "DayAhead | None":
        if spec.issue_at is None:
            return None
        hours, minutes = map(int, spec.issue_at.split(":"))
        issue = hours * HOUR + minutes * MINUTE
        step = cadence.step_seconds
        if step >= DAY or DAY % step or issue % step or cadence.times_of_day or cadence.weekdays:
            raise UserError(
                f"dataset.issue_at={spec.issue_at} needs steps that fill whole days, one of which "
                f"ends at that time. The data has steps {cadence}. Use dataset.gap instead."
            )
        day = DAY // step
        horizon = day if spec.horizon == "auto" else cadence.steps(spec.horizon, "dataset.horizon")
        stride = cadence.steps(getattr(spec, "stride", 1), "dataset.stride")
        if spec.gap or horizon % day or stride not in (1, day):
            raise UserError(
                "dataset.issue_at forecasts whole days, once a day, from the next midnight on. "
                "Leave out dataset.gap and dataset.stride, and give dataset.horizon in days. "
                "For a target that arrives late, there is dataset.delay."
            )
        delay = cadence.steps(getattr(spec, "delay", 0), "dataset.delay")
        return cls(issue, horizon // day, cadence, delay * step)

    @property
    def origin_clock(self) -> int:
        return (self.issue - self.delay) % DAY - self.cadence.seconds

    @property
    def gap(self) -> int:
        """The network's gap and horizon leave room for a clock change."""
        return max(self._until_midnight - self.cadence.clock_change, 0)

    @property
    def horizon(self) -> int:
        days = self.days * DAY // self.cadence.seconds
        return self._until_midnight + days + self.cadence.clock_change - self.gap

    @property
    def _until_midnight(self) -> int:
        return (DAY - self.issue + self.delay) // self.cadence.seconds

    def day_of(self, clock: Any) -> Any:
        """The day on which each of these steps becomes known. Tensors serve as arrays do."""
        return (clock + self.cadence.seconds + self.delay) // DAY

    def origins(self, clock: Seconds) -> Seconds:
        """Of the steps with these clocks, each day's first that is due at the issue or later."""
        ends = np.append(clock[0], clock + self.cadence.seconds) + self.delay
        return np.flatnonzero(np.diff(np.maximum.accumulate((ends - self.issue) // DAY)))

    def wanted(self, origins: Seconds, times: Seconds) -> Mask:
        """Clocks (N,) and (N, H) -> which of those times lie on the days that are asked for."""
        ahead = times // DAY - self.day_of(origins)[:, None]
        return (ahead >= 1) & (ahead <= self.days)
