"""Other people's initial weights, in place of those that our layers give themselves."""

import math

import torch
from torch import Tensor, nn

from tcn_lightning.nn.residual import Pointwise

CUT_DEVIATION = 0.8796  # of a standard normal that is cut at -2 and 2


def _fan_in(layer: nn.Linear | nn.Conv1d) -> int:
    return layer.weight[0].numel()


def _he_normal(layer: nn.Linear | nn.Conv1d) -> Tensor:
    deviation = math.sqrt(2 / _fan_in(layer)) / CUT_DEVIATION
    return deviation * nn.init.trunc_normal_(torch.empty_like(layer.weight))


@torch.no_grad()
def start_as_keras(network: nn.Module) -> None:
    """He's weights in convolutions, as keras-tcn has them, Glorot's in dense layers, and no biases.

    Our recurrent layers start as Keras's do in any case.
    """
    for layer in network.modules():
        if not isinstance(layer, nn.Linear | nn.Conv1d):
            continue
        if isinstance(layer, Pointwise | nn.Conv1d):
            weight = _he_normal(layer)
        else:
            weight = nn.init.xavier_uniform_(torch.empty_like(layer.weight))
        if nn.utils.parametrize.is_parametrized(layer):
            layer.weight = weight  # which sets its direction and its length
        else:
            layer.weight.copy_(weight)
        if layer.bias is not None:
            layer.bias.zero_()


@torch.no_grad()
def start_as_xavier(network: nn.Module) -> None:
    """Glorot's weights in every matrix, and PyTorch's biases, as TCAN's authors have them.

    That includes embeddings, and both the direction and the length of a normalised weight.
    """
    for weights in network.parameters():
        if weights.dim() > 1 and weights.numel():
            nn.init.xavier_uniform_(weights)
    for layer in network.modules():
        if isinstance(layer, nn.Linear | nn.Conv1d) and layer.bias is not None:
            bound = _fan_in(layer) ** -0.5
            layer.bias.uniform_(-bound, bound)


STARTS = {"keras": start_as_keras, "xavier": start_as_xavier}
