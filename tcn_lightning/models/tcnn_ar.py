"""The autoregressive TCNN that Lin, Koprinska and Rana (2021) call TCNN-3 and TCNN-4."""

from torch import Tensor

from tcn_lightning.batch import Shapes
from tcn_lightning.models.autoregressive import AutoregressiveNetwork, Stepper, sliding
from tcn_lightning.models.direct import each_window
from tcn_lightning.models.sizes import BlockWidths
from tcn_lightning.nn.convolution import RecordingRoute, causal_convs, dilations_within, field_of
from tcn_lightning.nn.residual import rectified_stack


class AutoregressiveTCNN(AutoregressiveNetwork):
    """Residual blocks give each step's state.

        y[t-1], covariates[t] -> residual blocks -> state -> linear -> mean and variance of y[t]

    The paper encodes each step's window afresh (`sliding`). The one-pass form convolves the whole
    stretch once, so it sees real history where the paper's sees zero padding.
    """

    class Settings(AutoregressiveNetwork.Settings, BlockWidths):
        sliding: bool

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        widths, dilations = settings.levels(lambda: self.automatic_dilations(shapes, settings))
        field = field_of(settings.kernel_size, dilations)
        state_size, reach = self.state_of(widths[-1], field, shapes.window)
        super().__init__(shapes, settings, state_size, shapes.window if settings.sliding else reach)
        self.width = widths[-1]
        self.receptive_field = field
        self.sliding = settings.sliding
        self.shares_passes = self.feeds_back and not settings.sliding
        self.stack = rectified_stack(
            self.input_size, widths, settings.kernel_size, dilations, self.dropout_rate
        )

    @staticmethod
    def state_of(width: int, field: int, window: int) -> tuple[int, int]:
        """The size of a step's state, and how many earlier steps it depends on in one pass."""
        return width, field - 1

    @staticmethod
    def automatic_dilations(shapes: Shapes, settings: Settings) -> list[int]:
        return dilations_within(shapes.window, settings.kernel_size, settings.blocks)

    def teacher_forcing(self, x: Tensor) -> Tensor:
        if self.sliding:
            return each_window(self.last_state, x, self.shapes.window + 1)
        return self.one_pass(x)

    def begin(self, x: Tensor, origins: int) -> Stepper:
        if self.sliding:
            return sliding(self.last_state, x, self.shapes.window)
        return self.incremental(x, origins)

    def last_state(self, windows: Tensor) -> Tensor:
        return self.stack(windows, outputs=1)[:, 0]

    def one_pass(self, x: Tensor) -> Tensor:
        return self.stack(x, outputs=x.shape[1] - self.context)

    def incremental(self, x: Tensor, origins: int) -> Stepper:
        return self.prefill(x, origins, origins)[1]

    def prefill(self, x: Tensor, origins: int, kept: int) -> tuple[Tensor, Stepper]:
        """The states of the last `kept` known steps, and what convolves each further step."""
        recording = RecordingRoute(causal_convs(self.stack), x.shape[1], kept, origins)
        states = self.stack.follow(recording.enter(x), recording)[:, -kept:]
        route = recording.onward()
        return states, lambda inputs: self.stack.follow(inputs, route)

    def summary(self) -> str:
        path = "; sliding windows" if self.sliding else "; one pass, incremental decoding"
        field = f"receptive field {self.receptive_field}"
        return f"{super().summary()}; {field}{path if self.feeds_back else ''}"
