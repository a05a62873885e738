"""Members and their weights, by greedy forward selection (Caruana et al. 2004)."""

import numpy as np

from tcn_lightning.data.scaled_panel import Array

ROUNDS = 40
MOST_MEMBERS = 10
LEAST_WEIGHT = 0.025
CLOSE_TO_BEST = 1.15  # times the best error: such a run may be as good, and gets an equal share
HALF_TRUST_HORIZONS = 30  # of validation, at which selection and equal shares count alike


def greedy_weights(errors: Array) -> Array:
    """(runs, points) -> (runs,). Each round adds the run that lowers the mean's MAE most."""
    counts = np.zeros(len(errors))
    total = np.zeros_like(errors[0])
    for _ in range(ROUNDS):
        chosen = int(np.abs(total + errors).sum(1).argmin())
        counts[chosen] += 1
        total += errors[chosen]
    return counts / ROUNDS


def select_weights(errors: Array, horizons: float) -> Array:
    """On few `horizons`, what selection finds is mostly chance, so the weights stay near equal."""
    greedy = greedy_weights(errors)
    alone = np.abs(errors).mean(1)
    close = alone <= CLOSE_TO_BEST * alone.min()
    trust = horizons / (horizons + HALF_TRUST_HORIZONS)
    weights = trust * greedy + (1 - trust) * close / close.sum()
    weights[np.lexsort((alone, -weights))[MOST_MEMBERS:]] = 0
    weights[weights < min(LEAST_WEIGHT, weights.max())] = 0
    return weights / weights.sum()


def select_in_two_rounds(errors: Array, horizons: float, pretrained: Array) -> Array:
    """Trained runs err alike, so together they count as one beside a pretrained model."""
    if pretrained.all() or not pretrained.any():
        return select_weights(errors, horizons)
    trained = errors[~pretrained]
    weights = np.zeros(len(errors))
    among = select_weights(trained, horizons)
    together, *others = select_weights(np.vstack([among @ trained, errors[pretrained]]), horizons)
    weights[~pretrained] = together * among
    weights[pretrained] = others
    return weights
