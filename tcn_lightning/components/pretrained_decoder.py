"""The default decoder: the pretrained network, with an adapter and the named model's state.

batch -> the pretrained TCN, regressions and attention -> the pretrained decoder -> point and band
                                  ^                          ^            ^
                        the covariates' effect <- adapter ---+     the named model's state
"""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector

from tcn_lightning.batch import Attention, Batch, Forecast
from tcn_lightning.components.adapter import Adapter, Silent
from tcn_lightning.components.decoder import Decoder, Readout
from tcn_lightning.components.inputs import Features, Inputs
from tcn_lightning.components.settings import NetworkSettings, scarcity
from tcn_lightning.components.state_bridge import STEP_STATE, StateBridge
from tcn_lightning.features.calendar import floor_divided
from tcn_lightning.nn.heads import Head, QuantileHead
from tcn_lightning.pretrained.cycles import picked
from tcn_lightning.pretrained.folding import Folded, Folding, for_targets
from tcn_lightning.pretrained.network import BAND, CycleNetwork, Outputs
from tcn_lightning.pretrained.regression import regressors_of
from tcn_lightning.pretrained.weights import network_of, read_weights, sizes_of, weights_under

BAND_IN_ERRORS = 3.2  # the width of a normal 80% band, in mean absolute errors
ADAPTER_DROPOUT = 0.25  # where data is scarce
PRETRAINED_RATE = 0.1  # of the learning rate, with enough cycles to train on
ENOUGH_CYCLES = 200
ENOUGH_YEARS = 8  # the same for weekly or monthly steps, whose cycle is a year
TRAINING_CYCLES = 28  # before a stretch's first origin: the later ones see more
FITTED_VALUES = 400_000  # of targets and covariates, to which the adapter's slopes are fitted
TRAINED_STEPS = 8  # of a horizon, at least


class PretrainedDecoder(Decoder):
    """Its layers are made once the pretrained weights, or stored ones, have told their sizes."""

    start: Tensor  # the weights that `scale_change` measures from

    def __init__(
        self, inputs: Inputs, head: Head, readout: Readout, settings: NetworkSettings
    ) -> None:
        super().__init__()
        self.shapes = shapes = inputs.shapes
        self.settings = settings
        self.state_size = readout.state_size
        if not readout.reads_future:
            shapes = shapes.model_copy(update={"future": 0, "holidays": False})
        self.folding = folding = Folding(shapes)
        self.history = folding.history
        self.cycle = folding.period
        self.output_size = shapes.targets * STEP_STATE
        self.constants = inputs.constant_size
        self.head_outputs = 0 if type(head) is QuantileHead else head.outputs
        weekly = folding.long > 1
        cycles = TRAINING_CYCLES if weekly else ENOUGH_YEARS
        self.training_history = max(cycles * self.cycle, inputs.context_history)
        enough = (ENOUGH_CYCLES if weekly else ENOUGH_YEARS) * self.cycle
        self.pretrained_rate = PRETRAINED_RATE * min(shapes.train_steps / enough, 1) ** 1.5

    def forward(self, state: Tensor, x: Features, batch: Batch, head: Head) -> Forecast:
        def run(folded: Folded) -> Tensor:
            outputs = self._outputs(state, x, folded)
            for_head = [self.to_head(outputs.state).float()] if self.to_head else []
            return torch.cat([picked(outputs.quantiles, BAND), *for_head], -1)

        values = self.folding.at_points(batch, run, one_clock=self.training)
        low, point, high = values[..., :3].unbind(-1)
        if type(head) is QuantileHead:
            return Forecast(point, point - low, high - point)
        typical_error = ((high - low) / BAND_IN_ERRORS).clamp_min(1e-6)
        return head(point, values[..., 3:], typical_error)

    def _outputs(self, state: Tensor, x: Features, folded: Folded) -> Outputs:
        cycles, queries = folded[:2]
        series = self._series(x, folded)
        regressors = regressors_of(cycles)
        effect = self.adapter.effect(folded, regressors.values, series)
        reading = self.network.read(cycles, queries, regressors._replace(effect=effect))
        of_data = self.adapter(folded, regressors.values, series, reading)
        of_model, shift = self.bridge(state, folded)
        reading = reading._replace(
            state=reading.state + of_data + of_model, base=reading.base + shift * reading.unit
        )
        return self.network.decode(reading, cycles, queries)

    def _series(self, x: Features, folded: Folded) -> Tensor:
        """The static covariates and the embedding of each, and which target it is."""
        targets = self.shapes.targets
        constants = x.future[:, 0, x.future.shape[2] - self.constants :]
        constants = constants.index_select(0, floor_divided(folded.which, folded.passes.turns))
        target = torch.eye(targets, device=constants.device).repeat(constants.shape[0], 1)
        return torch.cat([for_targets(constants, targets), target], -1)

    def attention(self, state: Tensor, x: Features, batch: Batch) -> Attention:
        weights = self.folding.at_points(batch, lambda y: self._outputs(state, x, y).attention())
        return Attention(of_cycles=weights[:, 0])

    def initialise(self) -> None:
        weights = read_weights(self.settings.weights, "model.weights")
        pretrained = self.settings.starts_pretrained
        self._use(network_of(weights) if pretrained else CycleNetwork(sizes_of(weights)))

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        weights = weights_under(f"{prefix}network.", state_dict)
        if not hasattr(self, "network") or self.network.sizes != sizes_of(weights):
            self._use(network_of(weights))
        super()._load_from_state_dict(state_dict, prefix, *rest)

    def _use(self, network: CycleNetwork) -> None:
        settings = self.settings
        width = network.sizes.width
        self.network = network
        if network.encoder and settings.starts_pretrained:  # it would double the cost of a step
            network.encoder.requires_grad_(False)
        dropout = settings.dropout
        if isinstance(dropout, str):
            dropout = ADAPTER_DROPOUT * scarcity(self.shapes)
        calendar = bool(settings.calendar)
        self.adapter = Adapter(self.folding, self.constants, width, calendar, dropout)
        self.bridge = StateBridge(self.shapes, self.state_size, width)
        self.to_head = Silent(width, self.head_outputs) if self.head_outputs else None
        self.train(self.training)
        self.mark_start()

    def fit_effects(self, sample: Batch) -> None:
        count = max(
            FITTED_VALUES // (self.history * (1 + self.shapes.future) * self.shapes.targets), 4
        )
        spread = sample.rows(slice(None, None, math.ceil(len(sample.row) / count)))
        self.adapter.fit_slopes(self.folding.histories(spread))

    def _moving(self) -> list[nn.Parameter]:
        """With these weights back at their start, the point is the pretrained network's again."""
        named = self.network.named_parameters()
        silent = [x for x in self.modules() if isinstance(x, Silent) and x is not self.to_head]
        own = [weights for layer in silent for weights in layer.parameters()]
        return [*(x for name, x in named if not name.startswith("encoder.")), *own]

    def mark_start(self) -> None:
        self.register_buffer("start", parameters_to_vector(self._moving()).detach())

    @torch.no_grad()
    def scale_change(self, factor: float) -> None:
        moving = self._moving()
        for weights, start in zip(
            moving, self.start.split([x.numel() for x in moving]), strict=True
        ):
            weights.lerp_(start.view_as(weights), 1 - factor)

    def slow_weights(self) -> tuple[list[nn.Parameter], float]:
        if not self.settings.starts_pretrained:
            return super().slow_weights()
        return [x for x in self.network.parameters() if x.requires_grad], self.pretrained_rate

    def for_training(self, batch: Batch) -> Batch:
        """Neighbouring steps err alike, so a few of each horizon will do."""
        batch = batch.cropped(min(self.training_history, batch.first_origin + 1))
        batch = self.folding.on_one_clock(batch)
        common = math.gcd(self.cycle, batch.spacing)
        most = max(min(batch.horizon // TRAINED_STEPS, self.cycle // 4), 1)
        every = max(n for n in range(1, most + 1) if common % n == 0)
        return batch.sampled(int(torch.randint(every, ())), every)
