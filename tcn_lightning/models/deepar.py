"""DeepAR (Salinas, Flunkert, Gasthaus and Januschowski 2020)."""

from typing import Any

from pydantic import PositiveInt
from torch import Tensor

from tcn_lightning.batch import Shapes
from tcn_lightning.models.autoregressive import AutoregressiveNetwork, Stepper
from tcn_lightning.models.direct import windows_of
from tcn_lightning.nn.recurrent import RecurrentStack


class DeepAR(AutoregressiveNetwork):
    """One LSTM reads the window and then goes on through the horizon."""

    class Settings(AutoregressiveNetwork.Settings):
        layers: PositiveInt
        units: PositiveInt

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__(shapes, settings, state_size=settings.units, context=shapes.window)
        widths = [settings.units] * settings.layers
        self.stack = RecurrentStack("lstm", self.input_size, widths, self.dropout_rate)

    def teacher_forcing(self, x: Tensor) -> Tensor:
        return self.stack(x, outputs=x.shape[1] - self.context)

    def begin(self, x: Tensor, origins: int) -> Stepper:
        memory: dict[int, Any] = {}
        self.stack(windows_of(x, self.context), 1, memory)

        def step(inputs: Tensor) -> Tensor:
            states = self.stack(inputs.flatten(0, 1)[:, None], 1, memory)
            return states[:, 0].unflatten(0, (-1, origins))

        return step
