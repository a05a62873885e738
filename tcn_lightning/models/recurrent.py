"""Recurrent baselines: RNN, LSTM and GRU."""

from typing import Literal

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tcn_lightning.batch import Shapes
from tcn_lightning.models.direct import DirectNetwork

CELLS = {"rnn": nn.RNN, "lstm": nn.LSTM, "gru": nn.GRU}


class Recurrent(DirectNetwork):
    """Stacked recurrent layers read the window; their last state feeds the decoder."""

    class Settings(DirectNetwork.Settings):
        cell: Literal["rnn", "lstm", "gru"]
        layers: PositiveInt
        units: PositiveInt

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__(shapes, settings, state_size=settings.units)
        self.layers = CELLS[settings.cell](
            self.input_size,
            settings.units,
            settings.layers,
            batch_first=True,
            dropout=self.dropout_rate if settings.layers > 1 else 0,
        )
        self.dropout = nn.Dropout(self.dropout_rate)  # torch drops out only between layers

    def encode(self, windows: Tensor) -> Tensor:
        # oneDNN has no 16-bit recurrent layers on most CPUs. GPUs keep their mixed precision.
        with torch.autocast("cpu", enabled=False):
            states, _ = self.layers(windows)
        return self.dropout(states[:, -1])
