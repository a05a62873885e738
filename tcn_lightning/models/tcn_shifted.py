"""The TCN of Darts, as Lässig (2021) describes it."""

from typing import Any

from pydantic import Field, PositiveInt
from torch import Tensor

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.components.decoder import Readout
from tcn_lightning.components.inputs import Features
from tcn_lightning.errors import UserError
from tcn_lightning.models.direct import windows_of
from tcn_lightning.models.network import Losses, Network
from tcn_lightning.models.sizes import Dilated
from tcn_lightning.nn.convolution import dilations_covering, receptive_field
from tcn_lightning.nn.residual import output_stack


class ShiftedTCN(Network):
    """Maps a window to the same window one lead later, whose last steps are the forecast.

    As published, training scores every step of it. Each step's output sees no later step, so the
    first step of a horizon is forecast without the latest values.
    """

    class Settings(Network.Settings, Dilated):
        dilation_base: int = Field(ge=2)
        filters: PositiveInt
        weight_norm: bool

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        if shapes.window < shapes.horizon:
            raise UserError(
                f"This model's forecast is the end of its window, so it needs dataset.window "
                f"({shapes.window:,}) to be at least dataset.horizon ({shapes.horizon:,})."
            )
        super().__init__(shapes, settings, Readout(whole_horizon=False))
        self.skips_origins = settings.fine_tunes
        self.dilations = (
            dilations_covering(shapes.window, settings.kernel_size, settings.dilation_base)
            if settings.dilations == "auto"
            else list(settings.dilations)
        )
        sizes = self.input_size, settings.filters, self.decoder.output_size, settings.kernel_size
        self.stack = output_stack(*sizes, self.dilations, self.dropout_rate, settings.weight_norm)
        self.receptive_field = receptive_field(self.stack)

    def state(self, x: Features, batch: Batch) -> Tensor:
        windows = windows_of(x.window(), self.shapes.window, batch.spacing)
        return self.stack(windows, outputs=batch.horizon).unflatten(0, (-1, batch.origins))

    def _shifted(self, batch: Batch, count: int) -> Forecast:
        """From the last `count` steps of each window: (B x M, count, 1, C)."""
        x = self.inputs(batch)
        outputs = self.stack(windows_of(x.window(), self.shapes.window), outputs=count)
        terms = self._terms(x, batch, count)
        return self.decoder.to_forecast(outputs[:, :, None], terms, self.head)

    def _terms(self, x: Features, batch: Batch, count: int) -> Any:
        lead = self.shapes.lead
        sequences = x.target[:, :-lead], x.lags[:, :-lead], x.lags
        return self.inputs.step_terms(*(_spans(one, batch, count) for one in sequences))

    def forward(self, batch: Batch) -> Forecast:
        if self.settings.fine_tunes:
            return super().forward(batch)
        parts = self._shifted(batch, batch.horizon)
        return Forecast(*(part[:, :, 0].unflatten(0, (-1, batch.origins)) for part in parts))

    def training_losses(self, batch: Batch) -> list[Losses]:
        if self.settings.fine_tunes:
            return super().training_losses(batch)

        def by_series(part: Tensor) -> Tensor:
            return part.unflatten(0, (-1, batch.origins)).flatten(1, 2)

        window = self.shapes.window
        actual, scored = (
            by_series(_spans(part, batch, window)[:, :, None])
            for part in (batch.target, batch.observed)
        )
        forecast = Forecast(*map(by_series, self._shifted(batch, window)))
        return [self.losses_of(batch, forecast, actual, scored)]

    def fit_statistics(self, sample: Batch) -> None:
        if self.settings.fine_tunes:
            super().fit_statistics(sample)
            return
        self.inputs.fit_statistics(sample)
        terms = self._terms(self.inputs.prepare(sample), sample, 1)
        counts = self.weights(sample, sample.scored)
        actual, counts = (
            part[:, :, -1:].flatten(0, 1)[:, None] for part in (sample.actual, counts)
        )
        self.decoder.fit_statistics(terms, actual, counts)

    def summary(self) -> str:
        field = self.receptive_field
        return f"{super().summary()}; dilations {self.dilations}, receptive field {field}"


def _spans(sequence: Tensor, batch: Batch, count: int) -> Tensor:
    """The `count` steps that end at each of the last M steps: (B x M, count, ...)."""
    return windows_of(sequence[:, -(count + batch.origins - 1) :], count)
