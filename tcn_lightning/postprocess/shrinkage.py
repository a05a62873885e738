"""A network that has learnt some noise does better with only a share of its corrections."""

from collections.abc import Callable

SHARES = (0.85, 0.7, 0.55, 0.4)
TIE = 0.001  # of losses this close, the simpler forecast wins


def select_shrinkage(validation_loss: Callable[[float], float], chosen: float) -> float:
    """Shrink step by step from `chosen`, for as long as that does no harm."""
    best = validation_loss(chosen)
    for share in SHARES:
        if (loss := validation_loss(share)) > best * (1 + TIE):
            break
        chosen, best = share, min(best, loss)
    return chosen
