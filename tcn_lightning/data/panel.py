"""Series on one regular time axis."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import (
    DAY,
    Cadence,
    Mask,
    Seconds,
    Values,
    from_wall_clock,
    wall_clock,
)
from tcn_lightning.data.reading_spec import Found
from tcn_lightning.errors import listing
from tcn_lightning.settings import Strict

NO_LABEL = ""  # of an empty cell in a categorical column; an absent row is NaN


@dataclass(frozen=True)
class Block:
    """Columns of one role, (series, time, columns). NaN marks what was not measured."""

    names: tuple[str, ...]
    values: Values
    # A categorical column holds positions in its list of labels.
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def numeric(self) -> list[str]:
        return [name for name in self.names if name not in self.labels]

    def at(self, steps: slice | Mask) -> "Block":
        return replace(self, values=self.values[:, steps])

    def only(self, rows: Mask) -> "Block":
        return replace(self, values=self.values[rows])

    def padded(self, steps: int) -> "Block":
        padding = ((0, 0), (0, steps), (0, 0))
        return replace(self, values=np.pad(self.values, padding, constant_values=np.nan))


class DayVectors(Strict):
    """How a panel of days stands for one of shorter steps: a column per target and slot."""

    cadence: Cadence  # of the shorter steps, as the source has them
    targets: tuple[str, ...]
    slots: tuple[int, ...]  # seconds into the local day

    def times(self, days: Seconds) -> Seconds:
        """(...) -> the times of each day's slots, (..., slots)."""
        zone = self.cadence.timezone
        clock = wall_clock(days.ravel(), zone)[:, None] // DAY * DAY + np.array(self.slots)
        return from_wall_clock(clock.ravel(), zone).reshape(*days.shape, len(self.slots))


@dataclass(frozen=True)
class Panel:
    cadence: Cadence
    seconds: Seconds  # the time axis
    series: tuple[str, ...]
    target: Block
    past: Block
    future: Block
    static: Block  # its time axis has length 1
    notes: tuple[str, ...] = ()  # what the reader decided and repaired
    written_zone: str | None = None  # of new data, where it is not the zone that a run counts in
    day_vectors: DayVectors | None = None
    found: Found = field(default_factory=Found)
    on_utc: bool = False  # whether an axis without a zone is known to be the UTC clock

    def __len__(self) -> int:
        return len(self.seconds)

    @cached_property
    def measured(self) -> Mask:
        """(series, time): whether any target has a value."""
        return np.asarray(~np.isnan(self.target.values).all(-1))

    @property
    def first_measured(self) -> Seconds:
        """Per series; the length of the axis for a series that has no value."""
        return np.where(self.measured.any(1), self.measured.argmax(1), len(self))

    @property
    def last_measured(self) -> Seconds:
        """Per series; -1 for a series that has no value."""
        return np.where(self.measured.any(1), len(self) - 1 - self.measured[:, ::-1].argmax(1), -1)

    @property
    def groups(self) -> dict[str, dict[str, str]]:
        """By static column and series: its value as text, which names a total."""
        groups = {}
        for name, codes in zip(self.static.names, self.static.values[:, 0].T, strict=True):
            labels = self.static.labels.get(name)
            texts = (
                "" if np.isnan(x) else labels[int(x)] if labels else f"{x:.16g}" for x in codes
            )
            groups[name] = dict(zip(self.series, texts, strict=True))
        return groups

    def time(self, step: int) -> pd.Timestamp | int:
        return self.times(np.array([step]))[0]

    def times(self, steps: Seconds) -> "pd.Index[Any]":
        """In the zone of the source; whole numbers, if its times are."""
        return self.cadence.index(self.seconds[steps], self.zone)

    @property
    def zone(self) -> str | None:
        return self.written_zone or self.cadence.timezone

    def _with_blocks(self, change: Callable[[Block], Block], **others: Any) -> "Panel":
        """With this change of each block that has a time axis."""
        others |= {role: change(getattr(self, role)) for role in ("target", "past", "future")}
        return replace(self, **others)

    def at(self, steps: slice | Mask) -> "Panel":
        return self._with_blocks(lambda block: block.at(steps), seconds=self.seconds[steps])

    def between(self, start: int, stop: int) -> "Panel":
        return self.at(slice(start, stop))

    def unfolded(self) -> "Panel":
        """For pictures: the targets of day vectors on their own shorter steps."""
        if not (days := self.day_vectors):
            return self
        by_day = self.target.values.reshape(len(self.series), len(self), -1, len(days.slots))
        values = by_day.swapaxes(2, 3).reshape(len(self.series), -1, len(days.targets))
        nothing = Block((), values[..., :0])
        return replace(
            self,
            cadence=days.cadence,
            seconds=days.times(self.seconds).ravel(),
            target=Block(days.targets, values),
            past=nothing,
            future=nothing,
            day_vectors=None,
        )

    def measured_before(self, step: int) -> "Panel":
        """Without the series that begin at `step` or later, since nothing tells their scale."""
        begun = self.first_measured < step
        if begun.all():
            return self
        names = listing(
            repr(name) for name, kept in zip(self.series, begun, strict=True) if not kept
        )
        note = f"left out series with no value up to {self.time(step - 1)}: {names}"
        return replace(self.only(begun), notes=(*self.notes, note))

    def only(self, rows: Mask) -> "Panel":
        series = tuple(np.array(self.series, dtype=object)[rows])
        static = self.static.only(rows)
        return self._with_blocks(lambda block: block.only(rows), series=series, static=static)

    def trimmed(self) -> "Panel":
        """Without the steps before the first measured target and after the last."""
        return self.between(int(self.first_measured.min()), int(self.last_measured.max()) + 1)

    def extended(self, steps: int) -> "Panel":
        """With `steps` more steps, all unmeasured."""
        seconds = np.append(self.seconds, self.cadence.after(int(self.seconds[-1]), steps))
        return self._with_blocks(lambda block: block.padded(steps), seconds=seconds)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the content, which is the same however the file was saved."""
        return self.hash_of(self.target, self.past, self.future, self.static)

    def hash_of(self, *blocks: Block) -> str:
        digest = hashlib.sha256(repr((self.series, self.cadence.timezone)).encode())
        digest.update(np.ascontiguousarray(self.seconds).data)
        for block in blocks:
            digest.update(repr((block.names, sorted(block.labels.items()))).encode())
            # Single precision hides how many digits a program chose to print.
            values = np.nan_to_num(block.values.astype(np.float32), nan=np.inf) + np.float32(0)
            digest.update(values.tobytes())
        return digest.hexdigest()[:16]
