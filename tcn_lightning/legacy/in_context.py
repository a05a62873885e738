"""In-context learning: a small forecaster that is fitted to the weeks before every origin."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.devices import without_autocast
from tcn_lightning.features.trailing import squash
from tcn_lightning.legacy.context_window import Context, ContextWindow
from tcn_lightning.legacy.covariate_regression import CovariateRegression
from tcn_lightning.legacy.smoothing import Smoothed, Smoothing

SIZE_FLOOR, SIZE_CAP = 0.05, 8.0  # as shares of a usual size


class InContextForecast(NamedTuple):
    point: Tensor  # (B, M, H, C)
    at_origin: Tensor  # (B, M, C, lags), for the linear baseline to use as it does seasonal lags
    ahead: Tensor  # (B, M, H, C, lags), likewise
    features: Tensor  # (B, M, H, features) for a decoder: what it found, and how calm things are
    marks: Tensor  # (B, M, H, C, 4), for the band's yardsticks


class InContextForecaster(nn.Module):
    """A regression on the covariates, plus exponential smoothing of what that leaves.

    So a Sunday that the wind made cheap does not drag Monday down. The forecast is linear in the
    target, and holds at any level and scale.
    """

    usual_error: Tensor

    def __init__(self, shapes: Shapes) -> None:
        super().__init__()
        self.window = window = ContextWindow(shapes)
        self.regression = CovariateRegression(window, shapes.future) if shapes.future else None
        self.smoothing = Smoothing(shapes, window)
        cycles = bool(window.earlier_cycles)
        # A week that is no period of the whole dataset may be one of some series.
        self.gives_week = window.has_weeks and len(shapes.periods) < 2
        self.lags, self.features = 1 + cycles + self.gives_week, shapes.targets * (12 + 3 * cycles)
        self.register_buffer("usual_error", torch.ones(shapes.targets))
        self.requires_grad_(False)  # it had a loss of its own

    def forward(self, context: Context, batch: Batch) -> InContextForecast:
        with without_autocast(context.target.device):  # it has a solver
            return self._forecast(context, batch)

    def _forecast(self, context: Context, batch: Batch) -> InContextForecast:
        length, usual = self.window.length, self.usual_error[:, None, None]
        values, observed = (
            x[:, self.window.run_in :].mT.unfold(2, length, batch.spacing)  # (B, C, M, length)
            for x in (context.target, context.observed)
        )
        last = values[..., -1:]
        now = effect = torch.zeros_like(last)
        if self.regression:
            effects = self.regression(context, self.usual_error, batch)
            past, later = effects.split([length, self.window.lead], -1)
            values, now = values - past, past[..., -1:]
            effect = later[..., batch.gap :]
        smoothed = self.smoothing(values, observed, usual / 100)
        point = (effect + smoothed.point).movedim(1, -1)
        with torch.no_grad():
            expected = (last - smoothed.surprise)[..., 0].mT
            lags = [(expected, point)]
            lags += [(expected, (effect + smoothed.week_ago).movedim(1, -1))] * self.gives_week
            unit = smoothed.spread[..., 0, :].mean(-1, keepdim=True) + SIZE_FLOOR * usual
            features = self._features(smoothed, effect - now, unit, context)
            spread = smoothed.spread[..., 1, :][..., self.smoothing.phases].movedim(1, -1)
            low, high = point - spread, point + spread
            if self.window.earlier_cycles:
                quantiles = batch.horizons(context.quantiles)
                low, median, high = quantiles.unbind(-1)
                lags.append((context.quantiles[:, : batch.span : batch.spacing, :, 1], median))
                apart = (quantiles - point[..., None]) / (3 * unit.movedim(1, -1)[..., None])
                features = torch.cat([features, squash(apart)], -1)
            at_origin, ahead = (torch.stack(one, -1) for one in zip(*lags, strict=True))
            marks = torch.stack([low, high, spread, batch.zero[:, None, None].expand_as(low)], -1)
        return InContextForecast(point, at_origin, ahead, features.flatten(3), marks)

    def _features(
        self, smoothed: Smoothed, effect: Tensor, unit: Tensor, context: Context
    ) -> Tensor:
        """(B, M, H, C, 12), in units of the window's own spread."""

        def log_size(sizes: Tensor) -> Tensor:
            return (sizes / unit + SIZE_FLOOR).clamp_max(SIZE_CAP).log() / 2

        slow, fast, last = smoothed.spread.unbind(-2)
        by_step = [log_size(one[..., self.smoothing.phases]) for one in (slow, fast)]
        parts = effect.expand_as(smoothed.point) / 3, smoothed.profile / 3, smoothed.weekly
        by_step += [squash(part / unit) for part in parts]
        sizes = [x.mean(-1, keepdim=True) for x in (last, smoothed.levels.diff().abs())]
        sizes.append(context.roughness.transpose(1, 2))
        growth = (unit / self.usual_error[:, None, None]).log() / 2
        of_origin = torch.cat([growth, log_size(torch.cat(sizes, -1))], -1)[..., None, :]
        of_origin = of_origin.expand(-1, -1, -1, smoothed.point.shape[-1], -1)
        return torch.cat([torch.stack(by_step, -1), of_origin], -1).movedim(1, -2)
