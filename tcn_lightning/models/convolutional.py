"""Direct networks whose state is the last step of a causal stack."""

from torch import Tensor, nn

from tcn_lightning.batch import Batch
from tcn_lightning.models.direct import DirectNetwork
from tcn_lightning.nn.convolution import causal_convs, receptive_field


class ConvolutionalNetwork(DirectNetwork):
    """A subclass hands its stack to `use`, which chooses the fast path."""

    def use(self, stack: nn.Module) -> None:
        self.stack = stack
        self.receptive_field = receptive_field(stack)
        # A wider field sees the zero padding, which lies elsewhere for each origin.
        self.shares_passes = self.receptive_field <= self.shapes.window

    def encode(self, windows: Tensor) -> Tensor:
        return self.stack(windows, outputs=1)[:, 0]

    def encode_stretch(self, x: Tensor, batch: Batch) -> Tensor:
        if not self.shares_passes or batch.spacing >= self.shapes.window:
            return super().encode_stretch(x, batch)
        return self.stack(x, batch.origins, batch.spacing)

    def summary(self) -> str:
        dilations = [conv.dilation[0] for conv in causal_convs(self.stack)[::2]]
        path = "fits the window: many origins per pass"
        if not self.shares_passes:
            path = "exceeds the window: one pruned pass per origin"
        field = f"receptive field {self.receptive_field} {path}"
        return f"{super().summary()}; dilations {dilations}, {field}"
