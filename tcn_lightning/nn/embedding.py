"""A learned vector for each series."""

import torch
from torch import Tensor, nn

ID_DROPOUT = 0.15  # share of training stretches whose series is not named


class SeriesEmbedding(nn.Embedding):
    """An `optional` one gives zeros for a series that it does not know, and trains for that."""

    def __init__(self, series: int, width: int, optional: bool) -> None:
        super().__init__(series, width)
        self.optional = optional
        if optional:
            self.weight.data *= 0.3

    def forward(self, input: Tensor) -> Tensor:
        if not self.optional:
            return super().forward(input)
        known = (input >= 0) & (input < self.num_embeddings)
        if self.training:
            known = known & (torch.rand(input.shape, device=input.device) >= ID_DROPOUT)
        return super().forward(input * known) * known[:, None]
