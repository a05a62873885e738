"""The papers' sample paths: each step is drawn from a network's Gaussian, and fed back."""

from functools import partial

import numpy as np
import torch

from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.predict import OwnPaths
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.torch_engine import TorchEngine
from tcn_lightning.models.autoregressive import AutoregressiveNetwork
from tcn_lightning.models.base import Model
from tcn_lightning.nn.heads import GaussianHead


def own_paths(model: Model) -> OwnPaths | None:
    """Only where that Gaussian is the model's band."""
    if not isinstance(model, AutoregressiveNetwork) or not model.feeds_back or model.readout:
        return None
    return partial(_drawn, model) if isinstance(model.head, GaussianHead) else None


def _drawn(
    model: AutoregressiveNetwork, data: TaskData, stretches: Stretches, count: int, seed: int
) -> Array:
    repeated = stretches[np.tile(np.arange(len(stretches)), count)]
    draw = partial(model.sample_path, random=torch.Generator().manual_seed(seed))
    batches = Predictor(data.task, TorchEngine(model, draw)).forecast(data, repeated)
    points = np.concatenate([batch.point for batch in batches])
    return np.moveaxis(points.reshape(count, -1, *points.shape[1:]), 0, -1)
