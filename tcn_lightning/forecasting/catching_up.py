"""A few more steps for a trained network, on rows that it has not learnt from.

The loop is plain torch: starting a Trainer would take longer than a daily update does.
"""

import numpy as np
import torch

from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.errors import UserError
from tcn_lightning.models.network import Network, one_cycle

RECENT_SHARE = 0.35  # of each batch; the rest comes from all times, so that no season is forgotten
RECENT_CYCLES = 30  # the mean age of "recent" rows, unless the new ones are older
# The peak, as a share of the model's own rate, for the usual number of steps. Fewer steps could
# not settle again, and more would undo the fine end of a long training, so both get less.
RATE, USUAL_STEPS = 0.3, 60


def catch_up(model: Network, plan: TrainingPlan, since: int, steps: int, seed: int) -> None:
    """Train `model` in place, on the rows of `plan`. Those from step `since` on are new."""
    stretches, task = plan.stretches, plan.task
    random = np.random.default_rng(seed)
    ages = plan.train_end - task.lead - stretches.origins - stretches.starts
    cycle = min(task.periods[0] if task.periods else 1, max(task.cadence.per_day, 1))
    recent = np.exp(
        -(ages - ages.min()) / max(RECENT_CYCLES * cycle, (plan.train_end - since) * 0.7)
    )
    chances = RECENT_SHARE * recent / recent.sum() + (1 - RECENT_SHARE) / len(recent)
    chosen = stretches[random.choice(len(chances), steps * plan.batch_size, p=chances)]

    settings, device = model.settings, plan.store.target.device
    model.to(device).train()
    optimizer = torch.optim.AdamW(
        model.parameters(), weight_decay=settings.weight_decay, foreach=True
    )
    with (
        torch.random.fork_rng(devices=[device] if device.type == "cuda" else []),
        torch.enable_grad(),
    ):
        torch.manual_seed(int(random.integers(2**31)))
        for step, batch in enumerate(chosen.batches(plan.store, model.history, plan.batch_size)):
            share = (
                RATE
                * min(steps / USUAL_STEPS, USUAL_STEPS / steps)
                * one_cycle((step + 0.5) / steps)
            )
            optimizer.param_groups[0]["lr"] = share * settings.learning_rate
            model.training_step(batch.thinned(plan.thinning)).backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            optimizer.step()
            optimizer.zero_grad()
    model.eval()
    if not all(weights.isfinite().all() for weights in model.parameters()):
        raise UserError(
            "Learning from the latest rows diverged. Check them for extreme values, or train "
            "with a lower model.learning_rate."
        )
