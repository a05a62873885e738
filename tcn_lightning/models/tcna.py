"""The TCN with temporal and spatial attention of Pal (2023)."""

from pydantic import PositiveInt
from torch import Tensor, nn

from tcn_lightning.batch import Attention, Batch, Shapes
from tcn_lightning.models.direct import DirectNetwork
from tcn_lightning.models.sizes import Dilated, Heads
from tcn_lightning.nn.residual import grouped_stack
from tcn_lightning.nn.transformer import Encoder


class TCNA(DirectNetwork):
    """Each of N inputs gets its own embedding of C channels over the T steps of the window.

    One encoder attends across the steps and one across the inputs. Both are added to the
    embeddings, and dense layers read the sum.
    """

    class Settings(DirectNetwork.Settings, Dilated):
        filters: PositiveInt  # per input
        heads: Heads
        units: PositiveInt

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__(shapes, settings, state_size=settings.units)
        n = self.input_size
        c = settings.filters
        t = shapes.window
        dilations = [1, 2, 4] if settings.dilations == "auto" else settings.dilations
        self.stack = grouped_stack(n, c, settings.kernel_size, dilations, self.dropout_rate)
        self.temporal = Encoder(n * c, settings.heads, settings.units, self.dropout_rate)
        self.spatial = Encoder(c * t, settings.heads, settings.units, self.dropout_rate)
        self.dense = nn.Linear(t * n * c, settings.units)

    def _tokens(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """The embeddings as T tokens of N x C, and as N tokens of T x C."""
        by_step = self.stack(windows, outputs=self.shapes.window)
        return by_step, self._regrouped(by_step, self.input_size)

    @staticmethod
    def _regrouped(tokens: Tensor, count: int) -> Tensor:
        return tokens.unflatten(2, (count, -1)).transpose(1, 2).flatten(2)

    def encode(self, windows: Tensor) -> Tensor:
        by_step, by_input = self._tokens(windows)
        spatial = self._regrouped(self.spatial(by_input), self.shapes.window)
        return self.dense((by_step + self.temporal(by_step) + spatial).flatten(1)).relu()

    def attention_of(self, batch: Batch) -> Attention:
        by_step, by_input = self._tokens(self.inputs(batch).window(self.window_lead))
        return (
            super()
            .attention_of(batch)
            ._replace(
                in_time=self.temporal.weights(by_step), of_inputs=self.spatial.weights(by_input)
            )
        )
