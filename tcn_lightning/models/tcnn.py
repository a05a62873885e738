"""The TCNN of Lin, Koprinska and Rana (2020)."""

from tcn_lightning.batch import Shapes
from tcn_lightning.models.convolutional import ConvolutionalNetwork
from tcn_lightning.models.sizes import BlockWidths
from tcn_lightning.nn.convolution import dilations_within
from tcn_lightning.nn.residual import rectified_stack


class TCNN(ConvolutionalNetwork):
    """Weight-normalised residual blocks; the last step's state feeds the decoder.

    window -> block -> block -> ... -> last step -> decoder -> horizon

    A block is ReLU(x + branch(x)), and its branch twice: causal convolution, ReLU, dropout.
    """

    class Settings(ConvolutionalNetwork.Settings, BlockWidths):
        pass

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        kernel_size = settings.kernel_size
        widths, dilations = settings.levels(
            lambda: dilations_within(shapes.window, kernel_size, settings.blocks)
        )
        super().__init__(shapes, settings, state_size=widths[-1])
        self.use(
            rectified_stack(self.input_size, widths, kernel_size, dilations, self.dropout_rate)
        )
