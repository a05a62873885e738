"""Ending a one-cycle training early, once more steps no longer pay.

Such a training cannot simply stop: much of its gain comes when the rate falls to zero.
"""

import math
from collections.abc import Sequence

PARTS = 8  # of a training. Gains are judged over two of them, and winding down takes one


def early_end(losses: Sequence[float], max_epochs: int, min_gain: float) -> int | None:
    """The epoch to wind down by, if the validation losses so far have all but stopped falling."""
    part = math.ceil(max_epochs / PARTS)
    before = losses[: -2 * part]
    lately = losses[-2 * part :]
    if not before or min(before) - min(lately) > min_gain * abs(min(before)):
        return None
    end = len(losses) + part
    return end if end < max_epochs else None
