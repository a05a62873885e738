"""What any model's forecasts depend on. Each batch here has one origin per stretch."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from tcn_lightning.batch import Batch
from tcn_lightning.data.store import Column
from tcn_lightning.models.base import Model

STEPS_AT_ONCE = 8_000  # of history, in one backward pass
PROBES = 4  # forecast points whose gradient is taken, per origin
TIMED = ("target", "past", "future")


def _chunks(batch: Batch) -> list[Batch]:
    return batch.split(max(STEPS_AT_ONCE // batch.target.shape[1], 1))


def _gradients(model: Model, batch: Batch, points: Tensor) -> dict[str, Tensor]:
    """Of one point per origin, given by its place among the H x C of a forecast."""
    chunks = _chunks(batch)
    parts = []
    for chunk, chosen in zip(chunks, points.split(len(chunks[0].row)), strict=True):
        leaves: dict[str, Any] = {
            key: getattr(chunk, key).clone().requires_grad_() for key in TIMED
        }
        forecast = model(replace(chunk, **leaves)).point.flatten(1)
        total = forecast.gather(1, chosen[:, None]).sum()
        total = total + 0 * leaves["target"].sum()  # a constant forecast has no gradient
        parts.append(torch.autograd.grad(total, list(leaves.values()), materialize_grads=True))
    return dict(zip(TIMED, map(torch.cat, zip(*parts, strict=True)), strict=True))


def by_lag(
    model: Model, batch: Batch, inputs: Sequence[Column]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Importance by input and lag, and by the steps that the target lies before the origin.

    Importance is the mean size of the gradient, times the input's standard deviation. A lag
    counts back from the time that is forecast, and is averaged where it was known by then.
    """
    count, length, targets = batch.target.shape
    history = batch.first_origin + 1
    timed = [one for one in inputs if one.field in TIMED]
    known = torch.stack(
        [torch.arange(length) < (length if one.field == "future" else history) for one in timed], -1
    )
    totals, counts = torch.zeros(2, length + batch.horizon - 1, len(timed))
    spreads = {key: getattr(batch, key).var((0, 1)).sqrt() for key in {one.field for one in timed}}
    reach = torch.zeros(history)
    outputs = batch.horizon * targets
    order = torch.randperm(outputs, generator=torch.Generator().manual_seed(0))
    for points in order[torch.arange(PROBES * count) % outputs].view(PROBES, count)[:outputs]:
        gradients = _gradients(model, batch, points)
        sizes = {key: gradients[key].abs() * spread for key, spread in spreads.items()}
        effects = torch.stack([sizes[one.field][..., one.columns].sum(-1) for one in timed], -1)
        places = (points[:, None] // targets + torch.arange(length).flip(0)).flatten()
        totals.index_add_(0, places, effects.detach().flatten(0, 1))
        counts.index_add_(0, places, known.repeat(count, 1).float())
        reach += sizes["target"][:, :history].sum(-1).mean(0).flip(0)
    lags = {
        "input": np.repeat([one.name for one in timed], len(totals)),
        "lag": np.tile(np.arange(len(totals)) + 1 - batch.horizon, len(timed)),
        "importance": (totals / counts).T.flatten().numpy(),
    }
    field = {"steps_back": range(history), "importance": reach.numpy() / min(PROBES, outputs)}
    return pd.DataFrame(lags).dropna(ignore_index=True), pd.DataFrame(field)


def holes(field: pd.DataFrame) -> tuple[int, list[range]]:
    """The measured receptive field, and the runs of steps in it that changed no forecast."""
    seen = np.flatnonzero(field["importance"] > 0).tolist()
    gaps = [range(a + 1, b) for a, b in zip([-1, *seen], seen, strict=False) if b > a + 1]
    return max(seen, default=-1) + 1, gaps


@torch.no_grad()
def by_input(model: Model, batch: Batch, inputs: Sequence[Column], scale: Tensor) -> pd.DataFrame:
    """Occlusion: what happens when one input is taken from another origin of the batch.

    Both figures are in the data's units; `scale` is that of each stretch's targets, (B, C).
    """

    def forecast(given: Batch) -> Tensor:
        return torch.cat([model(chunk).point for chunk in _chunks(given)])

    def mean_size(differences: Tensor) -> float:
        return float((differences * scale[:, None, None]).abs()[batch.scored].mean())

    others = torch.randperm(len(batch.row), generator=torch.Generator().manual_seed(0))
    usual = forecast(batch)
    rows = []
    usual_error = mean_size(batch.actual - usual)
    for name, field, columns, _ in (*inputs, Column("calendar", "clock", slice(None), [])):
        values = getattr(batch, field).clone()
        values[..., columns] = values[others][..., columns]
        occluded = forecast(replace(batch, **{field: values}))
        increase = mean_size(batch.actual - occluded) - usual_error
        rows.append((name, increase, mean_size(occluded - usual)))
    table = pd.DataFrame(rows, columns=["input", "mae_increase", "forecast_change"])
    return table.sort_values("mae_increase", ascending=False, ignore_index=True)
