"""A feed-forward baseline."""

from itertools import pairwise

from pydantic import PositiveInt
from torch import Tensor, nn

from tcn_lightning.batch import Shapes
from tcn_lightning.models.direct import DirectNetwork
from tcn_lightning.models.sizes import Several, as_list


class MLP(DirectNetwork):
    """Dense layers read the whole window at once."""

    class Settings(DirectNetwork.Settings):
        layers: PositiveInt
        units: PositiveInt | Several

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        widths = as_list(settings.units) * settings.layers
        super().__init__(shapes, settings, state_size=widths[-1])
        self.layers = nn.Sequential()
        for inputs, width in pairwise([shapes.window * self.input_size, *widths]):
            self.layers.extend([nn.Linear(inputs, width), nn.ReLU(), nn.Dropout(self.dropout_rate)])

    def encode(self, windows: Tensor) -> Tensor:
        return self.layers(windows.flatten(1))
