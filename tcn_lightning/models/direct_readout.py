"""A forecast of the whole horizon from an autoregressive network's state at the origin."""

from torch import Tensor

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.models.direct import DirectNetwork
from tcn_lightning.models.network import Losses, Network

WIDTH = 32


class DirectReadout(DirectNetwork):
    """All of a direct network but its encoder. It brings in-context learning along.

    Teacher forcing trains one step ahead, and so never shows what the later steps need.
    """

    def __init__(self, shapes: Shapes, settings: Network.Settings, state_size: int) -> None:
        keys = {key: getattr(settings, key) for key in Network.Settings.model_fields}
        keys |= {"decoder": "steps", "decoder_width": WIDTH, "known_future": "decoder"}
        if settings.head == "gaussian" and settings.loss != "nll":
            keys["head"] = "quantile"  # only feeding back needs a distribution to draw from
        super().__init__(shapes, self.Settings(**keys), state_size)

    def forecast_from(self, states: Tensor, batch: Batch) -> Forecast:
        """`states` is (B, M, state_size)."""
        return self.decoder(states, self.inputs(batch), batch, self.head)

    def losses_from(self, states: Tensor, batch: Batch) -> Losses:
        x = self.inputs(batch)
        return self.horizon_losses(self.decoder(states, x, batch, self.head), x, batch)
