"""From the state at an origin to the outputs of every horizon step."""

from torch import Tensor, nn

from tcn_lightning.batch import Batch


class LinearDecoder(nn.Module):
    """The papers' read-out: linear layers as wide as the horizon."""

    def __init__(self, state: int, planned: int, horizon: int, outputs: int, layers: int) -> None:
        super().__init__()
        width = horizon * outputs
        self.dense = nn.Sequential(
            *(nn.Linear(width if layer else state, width) for layer in range(layers))
        )
        self.planned = nn.Linear(planned, outputs, bias=False) if planned else None

    def forward(self, states: Tensor, planned: Tensor, batch: Batch) -> Tensor:
        """(B, M, state) and (B, M + H - 1, planned) -> (B, M, H, outputs)."""
        outputs = self.dense(states).unflatten(-1, (batch.horizon, -1))
        return outputs + batch.horizons(self.planned(planned)) if self.planned else outputs


class StepDecoder(nn.Module):
    """A hidden layer per horizon step, where the state meets what is known about that step."""

    def __init__(self, state: int, planned: int, horizon: int, outputs: int, width: int) -> None:
        super().__init__()
        self.state = nn.Sequential(nn.LayerNorm(state), nn.Linear(state, horizon * width))
        # Applied once per step, not once per origin and step, so its depth costs little.
        self.planned = (
            nn.Sequential(nn.Linear(planned, 2 * width), nn.ReLU(), nn.Linear(2 * width, width))
            if planned
            else None
        )
        self.output = nn.Linear(width, outputs)
        nn.init.normal_(self.output.weight, std=0.01)  # training starts from the anchor
        nn.init.zeros_(self.output.bias)

    def forward(self, states: Tensor, planned: Tensor, batch: Batch) -> Tensor:
        """(B, M, state) and (B, M + H - 1, planned) -> (B, M, H, outputs)."""
        hidden = self.state(states).unflatten(-1, (batch.horizon, -1))
        # This is the largest tensor of a step, so it is worth a ReLU in place.
        if self.planned:
            hidden = (hidden + batch.horizons(self.planned(planned))).relu_()
        else:
            hidden = hidden.relu()
        return self.output(hidden)
