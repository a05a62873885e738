"""Deciding on the validation part how far a network should lean on simpler forecasts."""

import numpy as np
import torch

from tcn_lightning.data.loaders import Appetite, validation_loader
from tcn_lightning.evaluation.backtest import Backtest, appetite_of
from tcn_lightning.models.base import Model, weighted_mean
from tcn_lightning.models.network import Network
from tcn_lightning.nn.naive import Fallback, NaiveForecast, disagreement, naive_rules
from tcn_lightning.nn.trailing import SMALLEST_UNIT

SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
TRUSTS = (0.85, 0.7, 0.55, 0.4)
EVEN = 0.001  # losses this close are a tie, which the simpler forecast wins
MARGIN = 2  # a short validation part does not show how far apart they can lie by chance
WORTHWHILE = 0.01  # a smaller gain on validation may well be luck


def lean_if_better(model: Network, backtest: Backtest) -> None:
    """First on its anchor, then on a naive forecast. Each validation also fits the band anew."""
    validate(model, backtest)
    if not model.validated["informed"]:  # the covariates were missing, so this is no fair contest
        return
    if model.anchor.active:
        _lean_on_anchor(model, backtest)
    if fallback := _best_fallback(model, backtest):
        model.lean_on(fallback)
        validate(model, backtest)


def validate(model: Model, backtest: Backtest) -> float:
    store = backtest.store
    model.to(store.target.device).validate(
        validation_loader(store, backtest.task, appetite_of(model))
    )
    return float(model.validated["point_loss"])


def _lean_on_anchor(model: Network, backtest: Backtest) -> None:
    """A network that has learnt some noise does better with only a part of its moves."""
    best = float(model.validated["point_loss"])
    for trust in TRUSTS:
        before, model.trust = model.trust, trust
        if (loss := validate(model, backtest)) > best * (1 + EVEN):
            model.trust = before
            validate(model, backtest)
            return
        best = min(best, loss)


def _best_fallback(model: Network, backtest: Backtest) -> Fallback | None:
    """A naive forecast gets all the say if the network adds nothing, or the share that helps."""
    store, task, points = backtest.store, backtest.task, model.validated

    def loss(point: torch.Tensor) -> float:
        return float(weighted_mean(model.point_loss(points["actual"] - point), points["weights"]))

    losses: dict[tuple[str, float], float] = {}
    limits, counted = {}, (points["weights"] > 0).any(1, keepdim=True)
    for name, rule in naive_rules(model.shapes).items():
        naive = NaiveForecast(model.shapes, rule).to(store.target.device)
        if naive.history <= task.split.val:
            batches = validation_loader(store, task, Appetite(naive.history, True, False))
            point = torch.cat([naive(batch).flatten(0, 1) for batch in batches])
            # A blend with one noisy cycle tends to fit the luck of the validation part.
            shares = SHARES if rule.cycles != 1 else SHARES[-1:]
            losses |= {(name, s): loss(torch.lerp(points["point"], point, s)) for s in shares}
            apart = disagreement(points["point"], point)[counted].float().cpu().numpy()
            error = weighted_mean((points["actual"] - point).abs(), points["weights"])
            limits[name] = MARGIN * max(
                float(np.quantile(apart, 0.99)), float(error), SMALLEST_UNIT
            )
    best = min(losses, key=losses.__getitem__)
    alone = min((key for key in losses if key[1] == 1), key=losses.__getitem__)
    if losses[alone] * (1 - WORTHWHILE) <= losses[best]:
        best = alone
    elif losses[best] > loss(points["point"]) * (1 - WORTHWHILE):
        return None
    return Fallback(model.shapes, *best, limits[best[0]])
