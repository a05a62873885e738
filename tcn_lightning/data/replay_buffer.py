"""The rows that a run keeps, so that an update on a short file forgets no season."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from tcn_lightning.data.cadence import Cadence, Mask, Seconds, Values
from tcn_lightning.data.panel import Block, DayVectors, Panel
from tcn_lightning.data.splits import blanked
from tcn_lightning.errors import UserError

MOST_VALUES = 2_500_000  # 20 MB
FEWEST_DAYS = 400
ROLES = ("target", "past", "future", "static")


@dataclass(frozen=True)
class ReplayBuffer:
    panel: Panel

    @classmethod
    def of(cls, panel: Panel) -> "ReplayBuffer":
        """The latest rows that fit. Rather than less than a year of all series, a year of some."""
        width = sum(len(block.names) for block in (panel.target, panel.past, panel.future))
        cells = MOST_VALUES // width
        series = len(panel.series)
        steps = max(cells // series, round(FEWEST_DAYS * panel.cadence.per_day))
        steps = min(steps, len(panel), cells)
        kept = np.zeros(series, dtype=bool)
        kept[np.linspace(0, series - 1, min(cells // steps, series)).round().astype(int)] = True
        return cls(panel.between(len(panel) - steps, len(panel)).only(kept))

    def stored(self) -> dict[str, Any]:
        blocks = {role: getattr(self.panel, role) for role in ROLES}
        return {"seconds": torch.tensor(self.panel.seconds), "series": self.panel.series} | {
            role: vars(block) | {"values": torch.tensor(block.values)}
            for role, block in blocks.items()
        }

    @classmethod
    def restored(
        cls, stored: dict[str, Any], cadence: Cadence, days: DayVectors | None
    ) -> "ReplayBuffer":
        target, past, future, static = (
            Block(**stored[role] | {"values": stored[role]["values"].numpy()}) for role in ROLES
        )
        seconds = stored["seconds"].numpy()
        series = stored["series"]
        return cls(Panel(cadence, seconds, series, target, past, future, static, day_vectors=days))

    def joined(self, new: Panel) -> Panel:
        """These rows and the `new` ones on one axis. Where both have a value, the new one wins."""
        old = self.panel
        first = min(old.seconds[0], new.seconds[0])
        last = max(old.seconds[-1], new.seconds[-1])
        axis = old.cadence.grid(int(first), int(last))
        if not np.isin(new.seconds, axis).all():
            raise UserError(
                f"The new rows, from {new.time(0)} on, do not fall on the run's steps, which end "
                f"at {old.time(-1)}. Check dataset.timezone, and give rows at the run's times."
            )
        series = tuple(sorted({*old.series, *new.series}))
        rows = [np.searchsorted(np.array(series), np.array(panel.series)) for panel in (old, new)]
        steps = [np.searchsorted(axis, panel.seconds) for panel in (old, new)]
        blocks: dict[str, Any] = {}
        for role in ROLES:
            timed = role != "static"
            shape = len(series), len(axis) if timed else 1
            places = zip(rows, steps if timed else [np.zeros(1, np.int64)] * 2, strict=True)
            blocks[role] = _merged([getattr(old, role), getattr(new, role)], list(places), shape)
        return replace(new, cadence=old.cadence, seconds=axis, series=series, **blocks)

    def revised_in(self, joined: Panel) -> Mask:
        """(S, T): the rows of `joined` that fill a gap in these rows, or correct them."""
        nothing = blanked(joined, np.ones(len(joined), bool), ROLES[:3])
        old = self.joined(nothing)  # with the same codes for labels
        old = old.only(np.isin(old.series, joined.series)).at(np.isin(old.seconds, joined.seconds))
        revised = np.zeros(joined.measured.shape, bool)
        for role in ROLES[:3]:
            values = getattr(old, role).values, getattr(joined, role).values
            revised |= ~np.isclose(*values, rtol=1e-6, atol=0, equal_nan=True).all(-1)
        held = np.isin(joined.series, self.panel.series)[:, None]
        return revised & held & (joined.seconds >= self.panel.seconds[0])

    def before(self, new: Panel) -> Panel:
        """The `new` rows, after those that precede them in their own series."""
        earlier = ReplayBuffer(self.panel.at(self.panel.seconds < new.seconds[0]))
        if not len(earlier.panel):
            return new
        joined = earlier.joined(new)
        return joined.only(np.isin(joined.series, new.series))


def _merged(
    blocks: list[Block], places: list[tuple[Seconds, Seconds]], shape: tuple[int, int]
) -> Block:
    names = blocks[0].names
    labels = {
        name: tuple(sorted({label for block in blocks for label in block.labels.get(name, ())}))
        for name in blocks[0].labels
    }
    values = np.full((*shape, len(names)), np.nan)
    for block, (rows, steps) in zip(blocks, places, strict=True):
        for column, name in enumerate(names):
            if (name in labels) != (name in block.labels):
                raise UserError(f"Column {name!r} held numbers in training, but now holds text.")
            given = block.values[..., block.names.index(name)]
            where = (rows[:, None], steps, column)
            if name in labels:
                given = _recoded(given, block.labels[name], labels[name])
            values[where] = np.where(np.isnan(given), values[where], given)
    return Block(names, values, labels)


def _recoded(codes: Values, labels: tuple[str, ...], merged: tuple[str, ...]) -> Values:
    table = np.array([*map(merged.index, labels), np.nan])
    return table[np.nan_to_num(codes, nan=-1).astype(np.int64)]
