"""Error and time of model=tcn beside Darts and NeuralForecast, on the same points and threads."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from matplotlib.figure import Figure

from benchmarks.peers import Darts, Outcome, run_neuralforecast
from benchmarks.problems import Problem, fit_ours
from tcn_lightning.models.base import Model
from tcn_lightning.models.network import Network
from tcn_lightning.reports.plots import BLUE, house_style, plain_ticks, save_figure
from tcn_lightning.reports.tables import frame_table, write_table

# Peers are slow to backtest, so all are compared on every n-th origin, n being prime to a day.
STRIDES = {"ree_demand": 53, "ev_demand": 5}
SHORT_EPOCHS = (1, 2, 4, 8)
Row = dict[str, Any]


def ours(dataset: str, problem: Problem, seeds: int) -> Iterator[tuple[Row, Model]]:
    """Default runs, and then whole runs of fewer epochs."""
    runs = [("defaults", f"seed={seed}") for seed in range(seeds)]
    runs += [(f"{epochs} epochs", f"trainer.max_epochs={epochs}") for epochs in SHORT_EPOCHS]
    for setup, override in runs:
        model, seconds = fit_ours([f"dataset={dataset}", override])
        every = problem.backtest.score(model, problem.test._replace(stride=1)).compute()["wape"]
        wape = problem.scores(problem.ours(model))["wape"]
        row = {"model": "tcn", "setup": setup, "wape": wape, "fit_seconds": seconds}
        yield row | {"wape_of_all_origins": every}, model


def peers(problem: Problem, like: Model, budget: float, limit: float) -> Iterator[Row]:
    """Each with its library's defaults, and then with our history, calendar and time."""
    store, end = problem.backtest.store, problem.backtest.task.split.val
    assert isinstance(like, Network) and like.inputs.calendar
    calendar = torch.cat([like.inputs.calendar(store.clock[None]), store.holidays], -1)[0].numpy()

    def row(model: str, setup: str, outcome: Outcome) -> Row:
        wape = problem.scores(outcome.forecasts)["wape"]
        costs = {"fit_seconds": outcome.fit_seconds, "steps": outcome.steps}
        return {"model": model, "setup": setup, "wape": wape} | costs

    for name in ("NHITS", "TCN"):
        label = f"NeuralForecast {name}"
        yield row(label, "defaults", run_neuralforecast(name, problem, None, limit))
        # Thousands of steps of input leave time for few updates, unless batches are small.
        matched = {"input_size": like.history, "windows_batch_size": 32, "max_steps": 10**6}
        yield row(label, "as ours", run_neuralforecast(name, problem, calendar, budget, **matched))
    yield row("Darts TCN", "defaults", Darts(problem, None, limit).run(end))
    darts = Darts(problem, calendar, budget, input_chunk_length=like.history, num_filters=32)
    yield row("Darts TCN", "as ours", darts.run(end))


def plot(table: pd.DataFrame, path: Path) -> None:
    with house_style():
        figure = Figure(figsize=(11, 4.5), layout="constrained")
        datasets = table.groupby("dataset", sort=False)
        panes = figure.subplots(1, len(datasets), squeeze=False)[0]
        for axes, (dataset, rows) in zip(panes, datasets, strict=True):
            own = rows[rows["model"] == "tcn"].sort_values("fit_seconds")
            axes.plot(own["fit_seconds"], own["wape"], "o-", color=BLUE, label="tcn")
            for place, (model, runs) in enumerate(rows[rows["model"] != "tcn"].groupby("model")):
                for run, marker in zip(runs.itertuples(), "s^", strict=True):
                    style = {"color": f"C{place + 1}", "label": f"{model}, {run.setup}"}
                    axes.plot(run.fit_seconds, run.wape, marker, **style)
            axes.set(title=dataset, xlabel="seconds of fitting", ylabel="test WAPE", xscale="log")
            plain_ticks(axes.xaxis)
        figure.legend(*panes[0].get_legend_handles_labels(), loc="outside right upper")
        save_figure(figure, path)


def verdict(means: pd.DataFrame) -> str:
    own, best = means[means["model"] == "tcn"], means[means["model"] != "tcn"].nsmallest(1, "wape")
    peer = best.iloc[0]
    sooner = peer["fit_seconds"] / own.loc[own["wape"] <= peer["wape"], "fit_seconds"].min()
    reached = "we do not reach it" if pd.isna(sooner) else f"we reach it {sooner:.1f} times sooner"
    ratio = own["wape"].iloc[0] / peer["wape"]
    return (
        f"Our WAPE is {ratio:.2f} of the best peer's ({peer['model']}, {peer['setup']}); {reached}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", nargs="+", choices=STRIDES, default=list(STRIDES))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--limit", type=float, default=180, help="seconds for a peer's defaults")
    parser.add_argument("--out", type=Path, default=Path("outputs/accuracy"))
    arguments, tables = parser.parse_args(), []
    for dataset in arguments.datasets:
        problem = Problem.of([f"dataset={dataset}", f"dataset.stride={STRIDES[dataset]}"])
        rows, models = zip(*ours(dataset, problem, arguments.seeds), strict=True)
        budget = max(row["fit_seconds"] for row in rows)
        table = pd.DataFrame([*rows, *peers(problem, models[0], budget, arguments.limit)])
        means = table.groupby(["model", "setup"], sort=False).mean().reset_index()
        print(f"\n{dataset}\n{frame_table(means)}\n{verdict(means)}", flush=True)
        tables.append(means.assign(dataset=dataset))
        write_table(pd.concat(tables), arguments.out / "accuracy.csv")
        plot(pd.concat(tables), arguments.out / "accuracy.png")


if __name__ == "__main__":
    main()
