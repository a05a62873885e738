"""In-context learning: a small forecaster whose last layer is refitted at every origin."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.features.context_window import Context, ContextWindow
from tcn_lightning.features.linear_baseline import least_absolute
from tcn_lightning.features.trailing import squash, trailing_mean, typical_size
from tcn_lightning.nn.ridge import solve, window_products

WIDTH, BASIS = 24, 16
FITTED_STEPS, FITTED_POINTS, PENALTY = 96, 20_000, 1e-3  # of the fixed regression
FEW_HORIZONS = 2  # the nearer the training part is to this length, the greater that penalty
LATEST = 4  # steps
ROUGHEST = 6.0  # typical errors: beyond that it is a spike


class InContextForecast(NamedTuple):
    point: Tensor  # (B, M, H, C)
    at_origin: Tensor  # (B, M, C, lags), for the linear baseline to use as it does seasonal lags
    ahead: Tensor  # (B, M, H, C, lags), likewise
    features: Tensor  # (B, M, H, features) for a decoder: what it found, and how calm things are


class InContextRegression(nn.Module):
    """A ridge regression of recent errors on learned features, solved in the forward pass.

    Every step of the window and the horizon gets a first forecast and `BASIS` features. The errors
    of the window are regressed on those features, and the fit corrects the horizon. Gradients pass
    through the solution, so training finds the features whose effect is worth estimating afresh:
    a covariate's, or a habit at some time of day. No weight changes at forecast time.
    """

    weights: Tensor
    unit: Tensor

    def __init__(self, shapes: Shapes) -> None:
        super().__init__()
        self.window = window = ContextWindow(shapes)
        self.targets, cycles = shapes.targets, bool(window.earlier_cycles)
        self.lags, self.features = 1 + cycles, shapes.targets * (10 + 3 * cycles)
        self.penalty = PENALTY + (FEW_HORIZONS * shapes.lead / shapes.train_steps) ** 2
        self.hidden = nn.Linear(window.size, WIDTH)
        self.skip = nn.Linear(window.size, BASIS - 1, bias=False)
        self.output = nn.Linear(WIDTH, shapes.targets + BASIS)
        nn.init.normal_(self.output.weight[: shapes.targets], std=0.01)
        nn.init.zeros_(self.output.bias)
        self.log_penalty = nn.Parameter(torch.ones(BASIS))
        steps = torch.arange(shapes.gap + 1, shapes.lead + 1.0)[:, None]
        self.carried = nn.Parameter(1 - steps.log())  # logit of the share of the last error
        terms = window.size + window.covariate_size + 1
        self.register_buffer("weights", torch.zeros(terms, shapes.targets))
        self.register_buffer("unit", torch.ones(shapes.targets))

    def adapt(self, sample: Batch) -> None:
        """Fit the fixed regression that the first forecast starts from."""
        self.window.adapt(sample)
        first = max(self.window.length - FITTED_STEPS, 0)
        steps = slice(first, self.window.length + sample.span - 1)
        contexts = [self.window(part)[:5] for part in sample.split(64)[::2]]
        parts = [torch.cat([x[:, steps] for x in xs]) for xs in zip(*contexts, strict=True)]
        every = max(parts[0].shape[:2].numel() // FITTED_POINTS, 1) | 1
        x, level, scale, target, observed = (part.flatten(0, 1)[::every] for part in parts)
        scale, x = scale.T[..., None], x.expand(self.targets, -1, -1)
        unscaled = x[..., : self.window.covariate_size] * self.window.usual_error[:, None, None]
        x = F.pad(torch.cat([x, unscaled / scale], -1), (0, 1), value=1.0)
        size = typical_size(x, (0, 1)).clamp_min(0.05)
        wanted, counts = (target - level).T[..., None] / scale, observed.T[..., None]
        weights, unit = least_absolute(x / size, wanted, counts, self.penalty)
        self.weights, self.unit = weights[..., 0].T / size[:, None], unit[:, 0, 0]

    def _fixed(self, context: Context) -> Tensor:
        """A covariate's effect may grow with the series' scale, or not: it has a term for each."""
        inputs, covariates = context.inputs, self.window.covariate_size
        scaled, unscaled, bias = self.weights.split([self.window.size, covariates, 1])
        effect = inputs[..., :covariates] @ unscaled * self.window.usual_error
        return context.level + context.scale * (inputs @ scaled + bias) + effect

    def forward(self, context: Context, batch: Batch) -> InContextForecast:
        outputs, skip = self.output(self.hidden(context.inputs).relu_()), self.skip(context.inputs)
        kind = outputs.device.type
        with torch.autocast("cpu" if kind == "meta" else kind, enabled=False):  # it is a solver
            shift, relevance, basis = outputs.float().split([self.targets, 1, BASIS - 1], -1)
            unit = self.unit * context.scale
            first = self._fixed(context) + unit * shift
            basis = F.pad(basis + skip, (0, 1), value=1.0)
            return self._refitted(first, unit, basis, relevance.sigmoid(), context, batch)

    def _refitted(
        self,
        first: Tensor,
        unit: Tensor,
        basis: Tensor,
        relevance: Tensor,
        context: Context,
        batch: Batch,
    ) -> InContextForecast:
        length, known = self.window.length, context.target.shape[1]
        origins, observed = slice(length - 1, known, batch.spacing), context.observed
        error = (context.target - first[:, :known]) / unit[:, :known] * observed
        outlying = 1 + error.detach().abs().mean(-1, keepdim=True)
        weight = relevance[:, :known] * observed.any(-1, keepdim=True) / outlying
        seen = basis[:, :known]
        sums = window_products(seen * weight, torch.cat([seen, error], -1), length, batch)
        solved = solve(sums[..., :BASIS] + (2 * self.log_penalty).exp().diag(), sums[..., BASIS:])

        fitted, now = batch.horizons(basis) @ solved, (basis[:, origins, None] @ solved)[:, :, 0]
        ahead = [batch.horizons(first) + batch.horizons(unit) * fitted]
        at_origin = [first[:, origins] + unit[:, origins] * now]
        last_error = (context.target[:, origins] - at_origin[0])[:, :, None]
        point = ahead[0] + self.carried[batch.steps].sigmoid() * last_error

        def recent(values: Tensor, span: int) -> Tensor:
            return trailing_mean(values, min(span, length), length - 1, known)[:, :: batch.spacing]

        calm, day = squash(error), self.window.day
        sizes = [
            recent(calm.detach().abs(), span).clamp(0.0, ROUGHEST / 2)
            for span in (LATEST, day, length)
        ]
        roughness = (context.roughness / unit[:, origins, :, None]).flatten(2)
        logs = (torch.cat(sizes, -1) + 0.05).log(), (roughness + 0.02).clamp_max(ROUGHEST).log() / 2
        of_origin = torch.cat([recent(calm, day), squash(now), *logs], -1)[:, :, None]
        features = [squash(fitted), of_origin.expand(-1, -1, fitted.shape[2], -1)]
        if self.window.earlier_cycles:
            quantiles, steps = context.quantiles, slice(length - 1, None)
            at_origin.append(quantiles[:, : batch.span : batch.spacing, :, 1])
            ahead.append(batch.horizons(quantiles[..., 1]))
            apart = (quantiles - first[:, steps, :, None].detach()) / unit[:, steps, :, None]
            features.append(batch.horizons(squash(apart / 2).flatten(2)))
        lags = torch.stack(at_origin, -1), torch.stack(ahead, -1)
        return InContextForecast(point, *lags, torch.cat(features, -1))
