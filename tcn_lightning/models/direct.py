"""Networks that encode a window and give the whole horizon at once."""

from collections.abc import Callable
from typing import Literal

from torch import Tensor

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.components.decoder import Readout
from tcn_lightning.components.inputs import Features
from tcn_lightning.models.network import Network


def windows_of(x: Tensor, length: int, spacing: int = 1) -> Tensor:
    """(B, length + (M - 1) x spacing, ...) -> (B x M, length, ...)"""
    return x.unfold(1, length, spacing).movedim(-1, 2).flatten(0, 1)


def each_window(
    encode: Callable[[Tensor], Tensor], x: Tensor, window: int, spacing: int = 1
) -> Tensor:
    """Encode the windows of (B, T, F) apart, by a map of (N, W, F) to (N, ...)."""
    origins = (x.shape[1] - window) // spacing + 1
    return encode(windows_of(x, window, spacing)).unflatten(0, (-1, origins))


class DirectNetwork(Network):
    """An encoder and a decoder. A subclass passes the size of its state and implements `encode`."""

    class Settings(Network.Settings):
        known_future: Literal["decoder", "window", "none"]

    linear_layers = 1  # of the linear decoder

    def __init__(self, shapes: Shapes, settings: Settings, state_size: int) -> None:
        readout = Readout(state_size, self.linear_layers, settings.known_future == "decoder")
        super().__init__(shapes, settings, readout)
        # Each step of the window reads what is known of itself, or of one whole lead later.
        self.window_lead = shapes.lead if settings.known_future == "window" else 0

    def state(self, x: Features, batch: Batch) -> Tensor:
        return self.encode_stretch(x.window(self.window_lead), batch)

    def encode(self, windows: Tensor) -> Tensor:
        """(N, window, input_size) -> (N, state_size)"""
        raise NotImplementedError

    def encode_stretch(self, x: Tensor, batch: Batch) -> Tensor:
        """The steps of all windows -> (B, M, state_size). Override it to share work."""
        return each_window(self.encode, x, self.shapes.window, batch.spacing)
