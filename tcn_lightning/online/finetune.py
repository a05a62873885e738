"""Fine-tuning: a few more steps for a trained network, on rows that it has not learnt from.

The loop is plain torch: starting a Trainer would take longer than a daily update does.
"""

from functools import partial

import numpy as np
import torch

from tcn_lightning.batch import Batch
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.errors import UserError
from tcn_lightning.models.network import Network
from tcn_lightning.optim.optimizers import one_cycle

RECENT_SHARE = 0.35  # of each batch; the rest comes from all times, so that no season is forgotten
RECENT_CYCLES = 30  # the mean age of "recent" rows, unless the new ones are older
# The peak, as a share of the model's own rate, for the usual number of steps. Fewer steps could
# not settle again, and more would undo the fine end of a long training, so both get less.
RATE = 0.3
USUAL_STEPS = 60


def _drawn(plan: TrainingPlan, since: int, count: int, random: np.random.Generator) -> Stretches:
    """Stretches from all times, and more of the recent ones."""
    stretches = plan.stretches
    task = plan.task
    cycle = min(task.periods[0] if task.periods else 1, max(task.cadence.per_day, 1))
    mean_age = max(RECENT_CYCLES * cycle, 0.7 * (plan.train_end - since))
    recent = np.exp((stretches.starts - stretches.starts.max()) / mean_age)
    chances = RECENT_SHARE * recent / recent.sum() + (1 - RECENT_SHARE) / len(recent)
    return stretches[random.choice(len(chances), count, p=chances)]


def finetune(model: Network, plan: TrainingPlan, since: int, steps: int, seed: int) -> None:
    """Train `model` in place, on the rows of `plan`. Those from step `since` on are new."""
    random = np.random.default_rng(seed)
    device = model.device
    stretches = _drawn(plan, since, steps * plan.batch_size, random)
    peak = RATE * min(steps / USUAL_STEPS, USUAL_STEPS / steps)
    model.train()
    optimizer = model.new_optimizer(fused=True)
    rates = [peak * group["lr"] for group in optimizer.param_groups]

    def gradient(batch: Batch) -> torch.Tensor:
        optimizer.zero_grad()
        loss = model.loss(batch)
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        return loss

    own_seed = torch.random.fork_rng([device] if device.type == "cuda" else [])
    with own_seed, torch.enable_grad(), model.decoder.as_trained():
        torch.manual_seed(int(random.integers(2**31)))
        for step, batch in enumerate(plan.batches(stretches, model.prepare_step)):
            for group, rate in zip(optimizer.param_groups, rates, strict=True):
                group["lr"] = rate * one_cycle((step + 0.5) / steps)
            optimizer.step(partial(gradient, batch))  # type: ignore[arg-type]
    optimizer.zero_grad()
    model.eval()
    if not all(weights.isfinite().all() for weights in model.parameters()):
        raise UserError(
            "Learning from the latest rows diverged. Check them for extreme values, or train "
            "with a lower model.learning_rate."
        )
