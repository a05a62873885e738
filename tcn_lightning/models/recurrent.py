"""Recurrent baselines: RNN, LSTM and GRU."""

from typing import Literal

from pydantic import PositiveInt
from torch import Tensor

from tcn_lightning.batch import Shapes
from tcn_lightning.models.direct import DirectNetwork
from tcn_lightning.models.sizes import Several, as_list
from tcn_lightning.nn.recurrent import RecurrentStack


class Recurrent(DirectNetwork):
    """Stacked recurrent layers read the window; their last state feeds the decoder."""

    class Settings(DirectNetwork.Settings):
        cell: Literal["rnn", "lstm", "gru"]
        layers: PositiveInt
        units: PositiveInt | Several

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        widths = as_list(settings.units) * settings.layers
        super().__init__(shapes, settings, state_size=widths[-1])
        self.stack = RecurrentStack(settings.cell, self.input_size, widths, self.dropout_rate)

    def encode(self, windows: Tensor) -> Tensor:
        return self.stack(windows, outputs=1)[:, 0]
