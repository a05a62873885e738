"""Training steps, backtests and start-up, each beside its reference in the same process."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from omegaconf import OmegaConf
from torch import Tensor, nn
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.problems import Problem, fitting_of
from tcn_lightning.config.defaults import CONF
from tcn_lightning.models.base import Model
from tcn_lightning.nn.residual import SkipStack

FILTERS, BATCH = 64, 64  # the grid's middle width and its smallest batch


def seconds_of(*calls: Callable[[], object], repeats: int = 3) -> list[float]:
    """The median time of each. They take turns after a warm-up, so that drift hits all alike."""
    times = np.zeros((1 + repeats, len(calls)))
    for turn, which in np.ndindex(times.shape):
        started = time.perf_counter()
        calls[which]()
        times[turn, which] = time.perf_counter() - started
    return np.median(times[1:], 0).tolist()


def stepper(model: Model, batch: Any) -> Callable[[], None]:
    optimizer = torch.optim.AdamW(model.train().parameters(), fused=True)

    def step() -> None:
        optimizer.zero_grad()
        model.training_step(batch).backward()  # type: ignore[union-attr]
        optimizer.step()

    return step


def model_and_batch(*overrides: str) -> tuple[Model, Any]:
    trained, data = fitting_of(overrides).prepared
    trained.model.adapt(data.sample())
    chosen = data.stretches.sample(data.batch_size * data.stretches.origins)
    return trained.model, next(chosen.batches(data.store, trained.model.history, data.batch_size))


class PlainStack(nn.Module):
    """The same weights as a textbook would apply them: padded Conv1d over every step."""

    def __init__(self, stack: SkipStack) -> None:
        super().__init__()
        self.stack = stack

    def forward(self, x: Tensor, outputs: int) -> Tensor:
        def pointwise(layer: Any, x: Tensor) -> Tensor:
            return F.conv1d(x, layer.weight[..., None], layer.bias)

        stack: Any = self.stack
        x, skips = pointwise(stack.entry, x.transpose(1, 2)), []
        for unit, branch in enumerate(stack.branches):
            output = x
            for conv in (branch.first, branch.second):
                output = conv(F.pad(output, (conv.reach, 0))).relu()
            skips.append(output[..., -outputs:])
            if unit < len(stack.shortcuts):
                x = output + pointwise(stack.shortcuts[unit], x)
        return torch.stack(skips).sum(0).transpose(1, 2)


def grid_steps() -> None:
    square = torch.randn(2048, 2048)
    peak = 2 * 2048**3 / seconds_of(lambda: square @ square)[0]
    grids: Any = OmegaConf.load(CONF / "sweep/demand_grid.yaml").sweep.grids
    ratios, shares = [], []
    for grid in (grid for grid in grids if "rows" in grid):
        for row in (row for row in grid.rows if row[-1] == 0):
            settings = [f"{key}={value}" for key, value in zip(grid.columns, row, strict=True)]
            sizes = f"model.filters={FILTERS}", f"dataset.batch_size={BATCH}"
            model, batch = model_and_batch(grid.axes[0], *settings, *sizes)
            plain: Any = deepcopy(model)
            plain.stack = PlainStack(plain.stack)
            with FlopCounterMode(display=False) as counter:
                model.training_step(batch).backward()  # type: ignore[union-attr]
            ours, theirs = seconds_of(stepper(model, batch), stepper(plain, batch), repeats=2)
            ratios.append(theirs / ours)
            shares.append(counter.get_total_flops() / ours / peak)
    ratio, share = statistics.geometric_mean(ratios), statistics.geometric_mean(shares)
    print(
        f"{len(ratios)} architectures against plain Conv1d: {ratio:.2f} times faster "
        f"({min(ratios):.2f} to {max(ratios):.2f}), at {share:.0%} of the {peak / 1e9:.0f} GFLOPS "
        "of a matrix product"
    )


def tcan_steps() -> None:
    steps = {
        f"{name} {form}": stepper(
            *model_and_batch(f"experiment={name}_solar", f"model.sliding={on}")
        )
        for name in ("tcan", "tcnn4")
        for form, on in (("one pass", False), ("sliding", True))
    }
    times = dict(zip(steps, seconds_of(*steps.values(), repeats=7), strict=True))
    for name, seconds in times.items():
        print(
            f"{name}: {1000 * seconds:.1f} ms, {seconds / times['tcan one pass']:.1f} x the first"
        )


def backtests() -> None:
    from benchmarks.peers import Darts

    problem = Problem.of(["dataset=ree_demand"])
    model, _ = model_and_batch("dataset=ree_demand")
    darts = Darts(problem, None, None, num_filters=32, kernel_size=3, n_epochs=1)
    darts.fit(400)
    (ours,) = seconds_of(partial(problem.ours, model))
    started = time.perf_counter()
    count, theirs = len(darts.backtest()), time.perf_counter() - started
    sizes = [sum(x.numel() for x in one.parameters()) for one in (model, darts.model.model)]
    print(
        f"backtest of {count:,} origins: {ours:.2f} s with {sizes[0]:,} parameters, Darts "
        f"{theirs:.1f} s with {sizes[1]:,}: {theirs / ours:.0f} times faster"
    )


def overhead() -> None:
    """A default run's epochs, W&B included, against the bare steps and validation in them."""
    from tcn_lightning.config.run import LoggerSettings
    from tcn_lightning.runs.tracking import tracked

    offline = LoggerSettings(name="wandb", mode="offline")
    with tempfile.TemporaryDirectory() as name:
        fitting = fitting_of(["dataset=ree_demand", "trainer.max_epochs=4"], Path(name))
        with tracked(offline, Path(name), {}, "overhead", None, "train") as tracker:
            started = time.perf_counter()
            fitting.run(tracker)
            whole = time.perf_counter() - started
    trained, data = fitting.prepared
    model, batch = model_and_batch("dataset=ree_demand")
    step, steps, validation = stepper(model, batch), data.steps or 0, list(data.val_dataloader())
    bare = seconds_of(lambda: [step() for _ in range(steps)])[0]
    with torch.no_grad():
        bare += seconds_of(lambda: [trained.model(one) for one in validation])[0]
    print(f"4 epochs take {whole:.1f} s, of which {1 - 4 * bare / whole:.0%} is not the network")


def start_up() -> None:
    for word in ("--help", "model.filtres=8"):
        command = [sys.executable, "-m", "tcn_lightning.train", word]
        (seconds,) = seconds_of(partial(subprocess.run, command, capture_output=True))
        print(f"train {word}: {seconds:.2f} s")


PARTS = {part.__name__: part for part in (grid_steps, tcan_steps, backtests, overhead, start_up)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    for name in parser.parse_args().only:
        PARTS[name]()


if __name__ == "__main__":
    main()
