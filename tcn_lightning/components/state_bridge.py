"""How the state of the model that the user names enters the pretrained decoder."""

import torch
from torch import Tensor, nn

from tcn_lightning.batch import Shapes
from tcn_lightning.components.adapter import Silent
from tcn_lightning.pretrained.cycles import at_cycles
from tcn_lightning.pretrained.folding import Folded, by_pass
from tcn_lightning.pretrained.network import steps_ahead

KNOTS = 12  # of a shift along the horizon, closer together at its start
STEP_STATE = 4  # outputs for each point, of a network that has no single state
SHIFT = 0.6  # units, for an output of 1


class StateBridge(nn.Module):
    """Gives an addition to the decoder's state, and a shift of the forecast in units."""

    def __init__(self, shapes: Shapes, state_size: int, width: int) -> None:
        """A `state_size` of 0 stands for outputs at each point."""
        super().__init__()
        self.shapes = shapes
        self.width = width
        self.knots = min(KNOTS, shapes.horizon) if state_size else 0
        if self.knots:
            self.layer = Silent(state_size, shapes.targets * (width + self.knots))
        else:
            self.layer = Silent(STEP_STATE, width + 1)

    def forward(self, state: Tensor, folded: Folded) -> tuple[Tensor, Tensor]:
        shapes = self.shapes
        queries = folded.queries
        state = by_pass(state.flatten(2).float(), folded.passes).index_select(0, folded.which)
        state = (
            state * (1 + state.square().mean(-1, keepdim=True)).rsqrt()
        )  # large states are scaled down
        steps = (steps_ahead(folded.cycles, queries) - shapes.gap).clamp(1, shapes.horizon)
        if not self.knots:
            points = state.unflatten(2, (shapes.horizon, shapes.targets, -1)).movedim(3, 1)
            origins = torch.arange(state.shape[1], device=state.device)[None, :, None]
            places = queries.repeated(origins) * shapes.horizon + steps.long() - 1
            outputs = self.layer(at_cycles(points.flatten(0, 1).flatten(1, 2), places))
            return outputs[..., :-1], SHIFT * outputs[..., -1:].float()
        outputs = self.layer(state).unflatten(2, (shapes.targets, -1)).movedim(2, 1).flatten(0, 1)
        added, at_knots = queries.repeated(outputs)[:, :, None].split([self.width, self.knots], -1)
        places = (steps.sqrt() - 1) * (self.knots - 1) / max(shapes.horizon**0.5 - 1, 1e-9)
        shares = (
            1 - (places[..., None] - torch.arange(self.knots, device=state.device)).abs()
        ).relu()
        return added, SHIFT * (shares * at_knots).sum(-1, keepdim=True)
