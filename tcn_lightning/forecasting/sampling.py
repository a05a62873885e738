"""Sample paths: whole futures, each step drawn given those before it."""

from functools import partial

import numpy as np
import pandas as pd
import torch

from tcn_lightning.data.loaders import ScoringLoader
from tcn_lightning.data.store import Store
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.errors import UserError
from tcn_lightning.evaluation.backtest import Backtest
from tcn_lightning.evaluation.units import Units
from tcn_lightning.models.autoregressive import AutoregressiveNetwork
from tcn_lightning.runs.checkpoints import Trained


def sample_paths(
    trained: Trained, count: int, seed: int, units: Units, stretches: Stretches
) -> pd.DataFrame:
    """The columns sample1, sample2 and so on, with the rows of the stretches' forecasts."""
    model = trained.model
    if not isinstance(model, AutoregressiveNetwork) or model.settings.head != "gaussian":
        raise UserError(
            "samples needs a model that feeds back a Gaussian step by step: tcan, tcnn_ar, deepar "
            "or logsparse, with model.head=gaussian. For this run, ask for quantiles instead."
        )
    backtest = Backtest(units.panel, Store.holding(units.scaled), units.task)
    repeated = stretches[np.tile(np.arange(len(stretches)), count)]
    batches = ScoringLoader(backtest.store, repeated, model.history, trained.task.window)
    draw = partial(model.sample_path, random=torch.Generator().manual_seed(seed))
    chunks = backtest.forecast(model, batches, step=draw)
    values = np.concatenate([units.frame(chunk)["forecast"].to_numpy() for chunk in chunks])
    names = [f"sample{number + 1}" for number in range(count)]
    return pd.DataFrame(values.reshape(count, -1).T, columns=names)
