"""Training steps, backtests and start-up, each beside its reference in the same process."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from torch import Tensor, nn
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.suite.tasks import Contest
from tcn_lightning.config.defaults import CONF
from tcn_lightning.config.overrides import plain
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.torch_engine import TorchEngine
from tcn_lightning.models.base import Model
from tcn_lightning.nn.residual import SkipStack
from tcn_lightning.optim.soap import TURN_EVERY
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.training.fit import fit
from tcn_lightning.training.heap import keep_freed_memory
from tcn_lightning.training.prepare import Run, prepare

FILTERS = 64  # the grid's middle width
BATCH = 64  # its smallest batch


def seconds_of(*calls: Callable[[], object], repeats: int = 3) -> list[float]:
    """The median time of each. They take turns after a warm-up, so that drift hits all alike."""
    times = np.zeros((1 + repeats, len(calls)))
    for turn, which in np.ndindex(times.shape):
        started = time.perf_counter()
        calls[which]()
        times[turn, which] = time.perf_counter() - started
    return np.median(times[1:], 0).tolist()


def stepper(model: Model, batch: Any, clipped: bool = False) -> Callable[[], None]:
    weights = list(model.train().parameters())
    optimizer = model.new_optimizer(fused=True)  # type: ignore[operator]

    def step() -> None:
        optimizer.zero_grad()
        model.loss(batch).backward()  # type: ignore[operator]
        if clipped:
            nn.utils.clip_grad_norm_(weights, 1.0)
        optimizer.step()

    return step


def run_of(overrides: Sequence[str], folder: Path = Path()) -> Run:
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = plain(compose("config", [*overrides, "logger=none", "trainer=cpu"]))
    return prepare(config, RunFolder(folder), None)


def model_and_batch(*overrides: str) -> tuple[Model, Any]:
    trained, module = run_of(overrides).untrained
    plan = module.plan
    trained.model.fit_statistics(plan.sample())
    chosen = plan.stretches.sample(plan.batch_size * plan.stretches.origins)
    batch = next(plan.data.store.batches(chosen, trained.model.history, plan.batch_size))
    return trained.model, batch.thinned(plan.thinning)


class PlainStack(nn.Module):
    """The same weights as a textbook would apply them: padded Conv1d over every step."""

    def __init__(self, stack: SkipStack) -> None:
        super().__init__()
        self.stack = stack

    def forward(self, x: Tensor, outputs: int) -> Tensor:
        def pointwise(layer: Any, x: Tensor) -> Tensor:
            return F.conv1d(x, layer.weight[..., None], layer.bias)

        stack: Any = self.stack
        x = pointwise(stack.entry, x.transpose(1, 2))
        skips = []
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
    ratios = []
    shares = []
    for grid in (grid for grid in grids if "rows" in grid):
        for row in (row for row in grid.rows if row[-1] == 0):
            settings = [f"{key}={value}" for key, value in zip(grid.columns, row, strict=True)]
            sizes = f"model.filters={FILTERS}", f"dataset.batch_size={BATCH}"
            model, batch = model_and_batch(grid.axes[0], *settings, *sizes)
            textbook: Any = deepcopy(model)
            textbook.stack = PlainStack(textbook.stack)
            with FlopCounterMode(display=False) as counter:  # it would miss the products of taps
                model.eval().loss(batch).backward()  # type: ignore[operator]
            ours, theirs = seconds_of(stepper(model, batch), stepper(textbook, batch), repeats=2)
            ratios.append(theirs / ours)
            shares.append(counter.get_total_flops() / ours / peak)
    ratio = statistics.geometric_mean(ratios)
    share = statistics.geometric_mean(shares)
    print(
        f"{len(ratios)} architectures against plain Conv1d: {ratio:.2f} times faster "
        f"({min(ratios):.2f} to {max(ratios):.2f}), at {share:.0%} of the {peak / 1e9:.0f} GFLOPS "
        "of a matrix product"
    )


def horizons() -> None:
    """Default steps on hourly data, a day and a week ahead."""
    hourly = "dataset=ree_demand", "dataset.resample=1h", "dataset.window=auto"
    pairs = (model_and_batch(*hourly, f"dataset.horizon={steps}") for steps in (24, 168))

    def several(step: Callable[[], None]) -> None:
        for _ in range(TURN_EVERY):  # one of them costs the optimiser more
            step()

    calls = (partial(several, stepper(*pair, clipped=True)) for pair in pairs)
    day, week = np.array(seconds_of(*calls, repeats=15)) / TURN_EVERY
    print(f"a step at a horizon of 24: {1000 * day:.1f} ms; at 168: {week / day:.2f} times that")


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
    from benchmarks.darts_tcn import DartsTCN

    contest = Contest("ree_demand", "ree_demand", {})
    model, _ = model_and_batch("dataset=ree_demand")
    predictor = Predictor(contest.task, TorchEngine(model))
    stretches = contest.data.stretches(contest.task.origins("test"))
    (ours,) = seconds_of(lambda: list(predictor.forecast(contest.data, stretches)))
    darts = DartsTCN(contest, None, num_filters=32, kernel_size=3, n_epochs=1)
    darts.fit(400)
    started = time.perf_counter()
    count = len(darts.backtest())
    theirs = time.perf_counter() - started
    sizes = [sum(x.numel() for x in one.parameters()) for one in (model, darts.model.model)]
    print(
        f"backtest of {count:,} origins: {ours:.2f} s with {sizes[0]:,} parameters, Darts "
        f"{theirs:.1f} s with {sizes[1]:,}: {theirs / ours:.0f} times faster"
    )


def overhead() -> None:
    """Epochs of a default run, W&B included, in turn with the same steps in a bare loop."""
    from tcn_lightning.config.run import LoggerSettings
    from tcn_lightning.training.loggers import tracked

    model, batch = model_and_batch("dataset=ree_demand")
    offline = LoggerSettings(name="wandb", mode="offline")
    turns = []
    with (
        tempfile.TemporaryDirectory() as name,
        tracked(offline, Path(name), {}, "overhead", None, "train") as tracker,
    ):
        run = run_of(["dataset=ree_demand", "trainer.max_epochs=8"], Path(name))
        data = run.untrained[1]
        step = stepper(model, batch, clipped=True)
        validation = list(data.val_dataloader())
        steps = data.plan.steps
        assert tracker and steps

        def bare_epoch(_: object) -> bool:
            started = time.perf_counter()
            for _ in range(steps):
                step()
            with torch.no_grad():
                for one in validation:
                    model(one)
            turns.append((started, time.perf_counter()))
            return False

        fit(run, [tracker], prune=bare_epoch)  # a hook that is called once per epoch
    starts, ends = np.array(turns).T
    bare = np.median(ends - starts)
    whole = np.median(starts[1:] - ends[:-1])
    print(f"an epoch of {steps} steps: {whole:.2f} s, {1 - bare / whole:.0%} outside the network")


def bf16() -> None:
    def fit_afresh(overrides: list[str]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            fit(run_of(overrides, Path(folder)))

    for dataset in ("ree_demand", "ev_demand"):
        fp32, mixed = seconds_of(
            *(
                partial(fit_afresh, [f"dataset={dataset}", "trainer.max_epochs=3", precision])
                for precision in ("trainer.precision=32-true", "trainer.precision=bf16-mixed")
            ),
            repeats=2,
        )
        print(f"3 epochs on {dataset}: {fp32:.1f} s, and {mixed / fp32:.2f} of that in bf16")


def compiled() -> None:
    model, batch = model_and_batch("dataset=ree_demand")
    other: Any = deepcopy(model)
    other.loss = torch.compile(other.loss)
    steps = stepper(model, batch), stepper(other, batch)
    with torch.compiler.config.patch(force_disable_caches=True):  # type: ignore[attr-defined]
        started = time.perf_counter()
        steps[1]()
        compiling = time.perf_counter() - started
    eager, fused = seconds_of(*steps, repeats=50)
    print(
        f"a step: {1000 * eager:.1f} ms, and {fused / eager:.2f} of that after torch.compile has "
        f"worked for {compiling:.0f} s"
    )


def start_up() -> None:
    for word in ("--help", "model.filtres=8"):
        command = [sys.executable, "-m", "tcn_lightning.train", word]
        (seconds,) = seconds_of(partial(subprocess.run, command, capture_output=True))
        print(f"train {word}: {seconds:.2f} s")


PARTS = {
    part.__name__: part
    for part in (grid_steps, horizons, tcan_steps, backtests, overhead, start_up, bf16, compiled)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    keep_freed_memory()  # as in training, and for the references too
    for name in parser.parse_args().only:
        PARTS[name]()


if __name__ == "__main__":
    main()
