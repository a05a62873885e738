"""A network that has learnt some noise does better when it is drawn towards a simpler forecast."""

from collections.abc import Callable

from tcn_lightning.models.validation import LOSS_STD_ERROR

OF_CORRECTIONS = (0.85, 0.7, 0.55, 0.4)  # that are kept, beside the linear baseline
OF_NETWORK = (0.75, 0.5)  # beside the in-context forecast
TIE = 0.001  # of losses this close, the simpler forecast wins


def select_shrinkage(
    validation_loss: Callable[[float], float], chosen: float, horizons: float | None = None
) -> float:
    """Shrink step by step from `chosen`, for as long as that does no harm.

    With in-context learning, give the `horizons` of validation. On few, a gain may be chance.
    """
    best, margin = validation_loss(chosen), LOSS_STD_ERROR / horizons**0.5 if horizons else 0
    for at, share in enumerate(OF_NETWORK if horizons else OF_CORRECTIONS):
        if (loss := validation_loss(share)) > best * (1 + TIE - at * margin):
            break
        chosen, best = share, min(best, loss)
    return chosen
