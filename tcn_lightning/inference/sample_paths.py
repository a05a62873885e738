"""Sample paths: whole futures, each step drawn given those before it."""

from functools import partial

import numpy as np
import pandas as pd
import torch

from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.errors import UserError
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.torch_engine import TorchEngine
from tcn_lightning.models.autoregressive import AutoregressiveNetwork
from tcn_lightning.models.base import Model
from tcn_lightning.nn.heads import GaussianHead


def sample_paths(
    model: Model, count: int, seed: int, data: TaskData, stretches: Stretches
) -> pd.DataFrame:
    """The columns sample1, sample2 and so on, with the rows of the stretches' forecasts."""
    if not isinstance(model, AutoregressiveNetwork) or not isinstance(model.head, GaussianHead):
        raise UserError(
            "samples needs a model that feeds back a Gaussian step by step: tcan, tcnn_ar, deepar "
            "or logsparse, with model.head=gaussian. For this run, ask for quantiles instead."
        )
    repeated = stretches[np.tile(np.arange(len(stretches)), count)]
    draw = partial(model.sample_path, random=torch.Generator().manual_seed(seed))
    batches = Predictor(data.task, TorchEngine(model, draw)).forecast(data, repeated)
    values = np.concatenate([batch.frame(data)["forecast"].to_numpy() for batch in batches])
    names = [f"sample{number + 1}" for number in range(count)]
    return pd.DataFrame(values.reshape(count, -1).T, columns=names)
