"""The weights that ship in the package, or those of a user's own pretraining."""

from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor

from tcn_lightning.errors import UserError
from tcn_lightning.pretrained.network import CycleNetwork, Sizes
from tcn_lightning.settings import expanded
from tcn_lightning.storage.checkpoint_file import read_checkpoint
from tcn_lightning.storage.formats import STAMP

SHIPPED = Path(__file__).with_name("weights.ckpt")


def weights_file(named: str) -> Path:
    """`named` is "shipped", the folder of a pretraining, or its checkpoint."""
    path = SHIPPED if named == "shipped" else expanded(named)
    return path / "best.ckpt" if path.is_dir() else path


def read_weights(named: str, key: str) -> dict[str, Tensor]:
    path = weights_file(named)
    checkpoint = read_checkpoint(path) if path.is_file() else None
    if not checkpoint or "pretraining" not in checkpoint[STAMP]:
        raise UserError(
            f"{key}={named} is no finished pretraining. Give the folder of "
            "`tcn-lightning pretrain`, or 'shipped' for the weights in the package."
        )
    return weights_under("network.", checkpoint["state_dict"])


def weights_under(prefix: str, state_dict: Mapping[str, Tensor]) -> dict[str, Tensor]:
    return {key.removeprefix(prefix): x for key, x in state_dict.items() if key.startswith(prefix)}


def sizes_of(weights: Mapping[str, Tensor]) -> Sizes:
    return Sizes(
        width=len(weights["of_step.weight"]),
        depth=sum(name.startswith("layers.") for name in weights) // 2,
        filters=weights["attention.dislikes.weight"].shape[1] - 2,
        convolutions="encoder.memory" in weights,
    )


def network_of(weights: Mapping[str, Tensor]) -> CycleNetwork:
    with torch.random.fork_rng(devices=[]):  # weights that are replaced must not use up our seed
        network = CycleNetwork(sizes_of(weights))
    network.load_state_dict(weights)
    return network.eval()
