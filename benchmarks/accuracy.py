"""Error and time of model=tcn beside Darts and NeuralForecast, on the same points and threads."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from benchmarks.curves import plot, seconds_to_reach, seconds_to_stay
from benchmarks.peers import Darts, Nixtla, Peer
from benchmarks.problems import Problem, fit_ours
from tcn_lightning.backtest.rolling import rolling_backtest
from tcn_lightning.models.base import Model
from tcn_lightning.models.network import Network
from tcn_lightning.reports.tables import frame_table
from tcn_lightning.writing import write_table

# Peers are slow to backtest, so all are compared on every n-th origin, n being prime to a week.
STRIDES = {"ree_demand": 53, "ev_demand": 5}
OURS_ALONE = ("solar",)
Row = dict[str, Any]


def ours(dataset: str, seeds: int) -> tuple[pd.DataFrame, list[list[tuple[float, Model]]]]:
    """Each seed's scores on the whole test part, and its model over time; the last is scored."""
    problem, rows, runs = Problem.of([f"dataset={dataset}"]), [], []
    for seed in range(seeds):
        run = fit_ours([f"dataset={dataset}", f"seed={seed}"], early=True)
        scores = rolling_backtest(run.trained, problem.data, problem.part)[0].compute()
        row = {key: scores[key] for key in ("wape", "ql90", "coverage80")}
        rows.append({"seed": str(seed), **row, "fit_seconds": run.seconds})
        runs.append([*run.snapshots[:-1], (run.seconds, run.trained.model)])
    table = pd.DataFrame(rows)
    table.loc[seeds] = {"seed": "mean", **table.mean(numeric_only=True)}
    return table, runs


def our_curve(problem: Problem, runs: list[list[tuple[float, Model]]]) -> pd.DataFrame:
    """The mean over the seeds, for the snapshots that all reached and for the scored models."""
    shared = min(map(len, runs)) - 1
    points = [
        {"place": place, "seconds": seconds, "wape": problem.wape(problem.ours(model))}
        for run in runs
        for place, (seconds, model) in enumerate([*run[:shared], run[-1]])
    ]
    curve = pd.DataFrame(points).groupby("place").mean()
    return curve.assign(model="tcn", setup="defaults", chosen=curve.index == shared)


def peers(
    problem: Problem, like: Model, budget: float, limit: float
) -> Iterator[tuple[str, str, Peer]]:
    """One by one, since most are timed before they are set up. The best so far comes first."""
    assert isinstance(like, Network) and like.inputs.calendar
    store = problem.data.store
    calendar = torch.cat([like.inputs.calendar(store.clock[None]), store.holidays], -1)[0].numpy()
    for name in ("NHITS", "TCN"):
        label = f"NeuralForecast {name}"
        # With its default of 1,024 windows per step, our time allows it too few steps.
        small: Row = {"windows_batch_size": 128}
        long: Row = {"windows_batch_size": 32, "input_size": like.history}
        if name == "NHITS":
            yield label, "defaults", Nixtla(name, problem, None, None)
        else:
            yield label, "defaults", Nixtla.filling(name, problem, None, limit)
        yield label, "our calendar", Nixtla.filling(name, problem, calendar, budget, **small)
        yield label, "our history", Nixtla.filling(name, problem, calendar, budget, **long)
    yield "Darts TCN", "defaults", Darts(problem, None, limit)
    yield "Darts TCN", "our calendar", Darts(problem, calendar, budget, num_filters=32)
    long = {"num_filters": 32, "input_chunk_length": like.history}
    yield "Darts TCN", "our history", Darts(problem, calendar, budget, **long)


def peer_curve(problem: Problem, peer: Peer, last_only: bool) -> pd.DataFrame:
    """Validation chooses among its snapshots, as among our epochs, but costs the peer no time."""
    task, points = problem.data.task, []
    validation = replace(problem, part=task.origins("val"))
    peer.fit(task.split.val)
    snapshots = list(peer.recorder.snapshots.items())
    for seconds, weights in snapshots[-1:] if last_only else snapshots:
        peer.network.load_state_dict(weights)
        point = {"seconds": seconds, "wape": problem.wape(peer.backtest(problem))}
        points.append(
            point | {"val": 0 if last_only else validation.wape(peer.backtest(validation))}
        )
    curve = pd.DataFrame(points).assign(steps=len(peer.recorder.steps))
    return curve.assign(chosen=curve.index == curve.pop("val").idxmin())


def verdict(curves: pd.DataFrame) -> str:
    runs = dict(list(curves.groupby(["model", "setup"], sort=False)))
    table = curves[curves["chosen"]].set_index(["model", "setup"])[["wape", "steps"]]
    table["steps"] = table["steps"].map("{:,.0f}".format, na_action="ignore")
    table["fit_seconds"] = [curve["seconds"].max() for curve in runs.values()]
    own, best = table.index[0], table["wape"].iloc[1:].idxmin()
    goal = table.loc[best, "wape"]
    theirs, mine = seconds_to_reach(runs[best], goal), seconds_to_stay(runs[own], goal)
    return (
        f"{frame_table(table.reset_index())}\n"
        f"Our WAPE is {table.loc[own, 'wape'] / goal:.2f} of the best peer's ({', '.join(best)}). "
        f"It reaches its WAPE after {theirs:.1f} s, and we stay below that from {mine:.1f} s on: "
        f"{theirs / mine:.1f} times sooner."
    )


def main() -> None:
    datasets = [*STRIDES, *OURS_ALONE]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", nargs="+", choices=datasets, default=datasets)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--limit", type=float, default=180, help="seconds for TCN defaults")
    parser.add_argument("--peers", type=int, help="only the first so many set-ups; 1 is NHITS")
    parser.add_argument("--out", type=Path, default=Path("outputs/accuracy"))
    arguments, tables = parser.parse_args(), []
    for dataset in arguments.datasets:
        scores, runs = ours(dataset, arguments.seeds)
        print(f"\n{dataset}, all origins\n{frame_table(scores)}", flush=True)
        if dataset in OURS_ALONE:
            continue
        problem = Problem.of([f"dataset={dataset}", f"dataset.stride={STRIDES[dataset]}"])
        curves, budget = [our_curve(problem, runs)], scores["fit_seconds"].max()
        contestants = peers(problem, runs[0][-1][1], budget, arguments.limit)
        for model, setup, peer in islice(contestants, arguments.peers):
            # A backtest with thousands of steps of history takes a peer as long as its training.
            curve = peer_curve(problem, peer, last_only=setup == "our history")
            curves.append(curve.assign(model=model, setup=setup))
        tables.append(pd.concat(curves, ignore_index=True).assign(dataset=dataset))
        write_table(pd.concat(tables), arguments.out / "accuracy.csv")
        print(f"\n{dataset}, {len(problem.origins):,} origins\n{verdict(tables[-1])}", flush=True)
        plot(pd.concat(tables), arguments.out / "accuracy.png")


if __name__ == "__main__":
    main()
