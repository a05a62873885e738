"""The papers' way from the state at an origin to the outputs of every horizon step."""

from torch import Tensor, nn

from tcn_lightning.batch import Batch


class LinearDecoder(nn.Module):
    """The papers' read-out: linear layers as wide as the horizon."""

    def __init__(self, state: int, future: int, horizon: int, outputs: int, layers: int) -> None:
        super().__init__()
        width = horizon * outputs
        self.dense = nn.Sequential(
            *(nn.Linear(width if layer else state, width) for layer in range(layers))
        )
        self.future = nn.Linear(future, outputs, bias=False) if future else None

    def forward(self, states: Tensor, future: Tensor, batch: Batch) -> Tensor:
        """(B, M, state) and (B, M + H - 1, future) -> (B, M, H, outputs)."""
        outputs = self.dense(states).unflatten(-1, (batch.horizon, -1))
        return outputs + batch.horizons(future, self.future) if self.future else outputs
