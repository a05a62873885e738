"""The optimiser that the `optimizer` group names, and the schedule of its rate."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch.optim import Optimizer
from torch.optim.optimizer import ParamsT

from tcn_lightning.errors import UserError
from tcn_lightning.optim.soap import SOAP
from tcn_lightning.targets import imported_class

WARM_UP = 0.1  # share of the one-cycle schedule in which the rate rises


def build_optimizer(
    config: Mapping[str, Any],
    weights: ParamsT,
    rate: float,
    decay: float,
    fused: bool,
) -> Optimizer:
    """`config` may come from a checkpoint, so its class must be imported already.

    `decay` shrinks the first group's weights apart from the gradient, whatever the optimiser.
    """
    kind = imported_class(config, "optimizer", Optimizer, "optimiser")
    arguments = {k: v for k, v in config.items() if k not in ("_target_", "_partial_", "name")}
    if "lr" in arguments:
        raise UserError("optimizer.lr cannot be set. The rate is model.learning_rate.")
    if kind in (torch.optim.Adam, torch.optim.AdamW) and not {"fused", "foreach"} & set(arguments):
        arguments["fused" if fused else "foreach"] = True
    if decays_itself := kind in (torch.optim.AdamW, SOAP):
        arguments.setdefault("weight_decay", decay)
    try:
        optimizer: Optimizer = kind(weights, lr=rate, **arguments)  # type: ignore[call-arg]
    except (TypeError, ValueError, RuntimeError) as error:
        raise UserError(f"{kind.__name__} refuses its optimizer.* keys: {error}") from error

    def shrink(*_: Any) -> None:
        group = optimizer.param_groups[0]
        trained = [weight.detach() for weight in group["params"] if weight.requires_grad]
        torch._foreach_mul_(trained, 1 - group["lr"] * decay)

    if decay and not decays_itself:
        optimizer.register_step_post_hook(shrink)
    return optimizer


def one_cycle(progress: float) -> float:
    """The share of the peak rate: a linear rise, then half a cosine down to zero."""
    if progress < WARM_UP:
        return progress / WARM_UP
    return (1 + math.cos(math.pi * min((progress - WARM_UP) / (1 - WARM_UP), 1))) / 2
