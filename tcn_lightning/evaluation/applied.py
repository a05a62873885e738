"""A model that is ready to forecast one panel, whether torch runs it or ONNX Runtime."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.evaluation.units import Units


class Answers(NamedTuple):
    """At N origins. Values are scaled, and all but `valid` are (N, H, C)."""

    point: Array
    below: Array
    above: Array
    actual: Array
    counted: Array  # the outcomes that a band learns from
    valid: Array  # (N,), as in a `Batch`


@dataclass(frozen=True)
class Applied:
    units: Units
    history: int
    answer: Callable[[Stretches], Answers]  # to one batch

    def answers(self, stretches: Stretches) -> Iterator[tuple[Stretches, Answers]]:
        """Batch by batch. Each stretch holds one origin."""
        size = stretches.per_batch(self.units.scaled, self.history, self.units.task.window)
        for at in range(0, len(stretches), size):
            asked = stretches[at : at + size]
            yield asked, self.answer(asked)
