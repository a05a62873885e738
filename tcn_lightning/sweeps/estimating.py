"""How long a sweep would take here, from a few timed steps of some of its jobs."""

import time
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import torch

from tcn_lightning.batch import Batch
from tcn_lightning.data.loaders import ScoringLoader, validation_loader
from tcn_lightning.errors import UserError
from tcn_lightning.models.network import Network
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.sweeps.planning import Job
from tcn_lightning.training.finalize import catch_up_steps
from tcn_lightning.training.prepare import prepare
from tcn_lightning.training.trainers import steps_taken

TIMED_JOBS = 24
TIMED_STEPS = 3
MIXED = {"bf16-mixed": torch.bfloat16, "16-mixed": torch.float16}


def _fastest(work: Callable[[Batch], torch.Tensor], batches: Iterable[Batch], count: int) -> float:
    """The seconds of one batch. The first is slow, since memory and kernels are still cold."""
    seconds = []
    for batch in islice(batches, count):
        started = time.perf_counter()
        work(batch).sum().item()  # which waits for a GPU
        seconds.append(time.perf_counter() - started)
    return min(seconds, default=0)


def seconds_of(job: Job, folder: RunFolder) -> float:
    """Of all its epochs and its scoring, on one device. Nothing is written."""
    run = prepare(job.config, folder, None)
    (trained, batches) = run.untrained
    settings = run.settings
    device = torch.device(run.hardware.device)
    plan = batches.plan
    model = trained.model
    data = plan.data = plan.data.to(device)
    if not isinstance(model, Network):
        return 0
    model.fit_statistics(plan.sample())
    model.to(device).train()
    optimizer = model.new_optimizer(fused=True)
    mixed = MIXED.get(settings.trainer["precision"])

    def train(batch: Batch) -> torch.Tensor:
        def gradient() -> torch.Tensor:
            optimizer.zero_grad()
            kind = torch.bfloat16 if device.type == "cpu" else mixed
            with torch.autocast(device.type, kind, enabled=bool(mixed)):
                loss = model.loss(batch)
            loss.backward()
            return loss

        return torch.as_tensor(optimizer.step(gradient))  # type: ignore[arg-type]

    step = _fastest(train, plan.batches(plan.stretches, lambda batch: batch), 1 + TIMED_STEPS)
    validation = validation_loader(data, plan.needs)
    test = ScoringLoader(data, data.stretches(plan.task.origins("test")), plan.needs)
    model.eval()
    with torch.no_grad():
        batch = _fastest(lambda one: model(one).point, validation, 2)
    epochs = settings.trainer["max_epochs"]
    each = steps_taken(plan, settings.trainer)
    training = (epochs * each + catch_up_steps(settings.catch_up, epochs, each)) * step
    scorings = max(len(settings.score_at), 1) * (len(validation) + len(test)) * batch
    return float(training + epochs * len(validation) * batch + scorings)


def estimate(jobs: Sequence[Job], sweep: Path) -> str:
    """A line on the time that `jobs` take, one after another."""
    chosen = np.random.default_rng(0).permutation(len(jobs))[:TIMED_JOBS]
    seconds = []
    refusals = []
    for job in (jobs[place] for place in sorted(chosen)):  # in order, so each file is read once
        try:
            seconds.append(seconds_of(job, RunFolder(sweep / job.entry.name)))
        except UserError as error:
            refusals.append(error)
    if refusals and not seconds:
        raise refusals[0]
    if not seconds:
        return "Nothing is left to run."
    total = np.mean(seconds) * len(jobs)
    doubt = np.std(seconds) * len(jobs) * np.sqrt(1 / len(seconds) - 1 / len(jobs))
    unit, name = (3600, "hours") if total >= 7200 else (60, "minutes")
    spread = f" (give or take {doubt / unit:,.1f})" if doubt else ""
    line = (
        f"About {total / unit:,.1f} {name}{spread} for the {len(jobs):,} unfinished trainings, one "
        f"at a time and without early stopping. {len(seconds):,} were timed."
    )
    return line + (f"\n{len(refusals):,} could not be: {refusals[0]}" if refusals else "")
