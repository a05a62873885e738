"""A forecast of the whole horizon from an autoregressive network's state at the origin."""

from torch import Tensor, nn

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.components.decoder import Readout
from tcn_lightning.components.settings import NetworkSettings
from tcn_lightning.legacy.baseline_decoder import BaselineDecoder
from tcn_lightning.legacy.engineered_inputs import EngineeredInputs
from tcn_lightning.legacy.settings import FrozenSettings

FED_BACK_SHARE = 0.25  # of the point


class DirectReadout(nn.Module):
    """All of a direct network but its encoder."""

    def __init__(
        self, shapes: Shapes, settings: NetworkSettings, frozen: FrozenSettings, state_size: int
    ) -> None:
        super().__init__()
        changes = {"decoder": "steps"}
        if settings.head == "gaussian" and settings.loss != "nll":
            changes["head"] = "quantile"
        settings = settings.model_copy(update=changes)
        self.inputs = inputs = EngineeredInputs(shapes, settings, frozen, whole_horizon=True)
        self.head = settings.new_head()
        self.point_loss = settings.new_loss()  # a user's own may have stored weights
        self.decoder = BaselineDecoder(inputs, self.head, Readout(state_size), settings, frozen)
        self.history = max(shapes.window + inputs.reach, inputs.context_history)

    def forward(self, states: Tensor, batch: Batch, fed_back: Forecast | None = None) -> Forecast:
        direct = self.decoder(states, self.inputs(batch), batch, self.head)
        if fed_back is None:
            return direct
        return direct._replace(point=direct.point.lerp(fed_back.point, FED_BACK_SHARE))
