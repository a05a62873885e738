"""An exponential moving average of the weights, which validation and checkpoints then use."""

import torch
from lightning.pytorch.callbacks import WeightAveraging
from torch import Tensor


def moving_average(decay: float) -> WeightAveraging:
    def move(averages: list[Tensor], weights: list[Tensor], steps: Tensor) -> None:
        # A short memory at first, so that the random start is soon forgotten.
        torch._foreach_lerp_(averages, weights, max(1 - decay, 9 / (9 + int(steps))))

    return WeightAveraging(use_buffers=False, multi_avg_fn=move)
