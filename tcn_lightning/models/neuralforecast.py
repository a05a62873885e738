"""NeuralForecast's networks, trained in our loop on our batches."""

import os
import warnings
from typing import Any, Literal

import torch
from lightning.pytorch.utilities.seed import isolate_rng
from pydantic import PositiveInt
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.components.decoder import Readout
from tcn_lightning.components.inputs import Features
from tcn_lightning.console import quiet_lightning
from tcn_lightning.errors import UserError, import_extra
from tcn_lightning.models.direct import windows_of
from tcn_lightning.models.network import Network
from tcn_lightning.models.sizes import Heads
from tcn_lightning.nn.recurrent import supported_precision


class Wrapper(Network):
    """The networks forecast one target, so each of several goes through as a window of its own.

    It then reads the other targets as past covariates, and a one-hot code of which it is.
    A subclass names its network and that network's arguments in `use`.
    """

    def __init__(self, shapes: Shapes, settings: Network.Settings) -> None:
        super().__init__(shapes, settings, Readout())

    def use(self, name: str, **arguments: Any) -> None:
        shapes = self.shapes
        inputs = self.inputs
        several = shapes.targets > 1
        columns = {
            "hist_exog_list": inputs.past_size - (not several),
            "futr_exog_list": inputs.future_size - inputs.constant_size,
            "stat_exog_list": inputs.constant_size + several * shapes.targets,
        }
        arguments |= {key: list(map(str, range(count))) for key, count in columns.items()}
        seed = int(torch.randint(2**31, ()))
        # The constructor seeds every generator, and says so in the environment.
        unset = {"PL_GLOBAL_SEED", "PL_SEED_WORKERS"} - set(os.environ)
        with isolate_rng(include_cuda=False), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            library = import_extra("neuralforecast.models", "neuralforecast")
            # The loss is never called, but it tells the network how many outputs a point has.
            loss = import_extra("neuralforecast.losses.pytorch", "neuralforecast").MAE()
            loss.outputsize_multiplier = self.decoder.output_size // shapes.targets
            with quiet_lightning():
                self.network: nn.Module = getattr(library, name)(
                    h=shapes.lead,
                    input_size=shapes.window,
                    loss=loss,
                    random_seed=seed,
                    **arguments,
                )
        for variable in unset:
            os.environ.pop(variable, None)

    def state(self, x: Features, batch: Batch) -> Tensor:
        window = self.shapes.window
        targets = self.shapes.targets
        known = windows_of(x.past, window, batch.spacing)
        ahead = windows_of(x.future, window + self.shapes.lead, batch.spacing)
        timed = self.inputs.future_size - self.inputs.constant_size
        own = known[..., :targets].transpose(1, 2).flatten(0, 1)[..., None]
        past = known[..., 1:]
        future = ahead[..., :timed]
        static = ahead[:, 0, timed:]
        if targets > 1:
            past, future, static = (
                one.repeat_interleave(targets, 0) for one in (known, future, static)
            )
            which = torch.eye(targets, device=own.device).repeat(len(known), 1)
            static = torch.cat([static, which], -1)
        if self.decoder.has_baseline:  # N-BEATS and NHITS would add its level once more
            own = own - own[:, -1:]
        covariates = {"hist_exog": past, "futr_exog": future, "stat_exog": static}
        windows = {key: one if one.shape[-1] else None for key, one in covariates.items()}
        outputs = self.run(windows | {"insample_y": own, "insample_mask": torch.ones_like(own)})
        outputs = outputs[:, batch.gap :].unflatten(0, (-1, batch.origins, targets))
        return outputs.transpose(2, 3).flatten(3)

    def run(self, windows: dict[str, Tensor | None]) -> Tensor:
        return self.network(windows)


class BlockSettings(Network.Settings):
    blocks: PositiveInt  # per stack
    units: PositiveInt

    def arguments(self, stacks: list[str], dropout: float) -> dict[str, Any]:
        return {
            "stack_types": stacks,
            "n_blocks": [self.blocks] * len(stacks),
            "mlp_units": [[self.units, self.units]] * 3,
            "dropout_prob_theta": dropout,
        }


class NBEATS(Wrapper):
    """N-BEATS (Oreshkin et al. 2020), with covariates at the input of each block."""

    class Settings(BlockSettings):
        basis: Literal["generic", "interpretable"]

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        if settings.basis == "interpretable" and shapes.lead == 1:
            raise UserError(
                "N-BEATS cannot split a horizon of one step into trend and seasonality. "
                "Use model=nbeats_generic, or a longer dataset.horizon."
            )
        super().__init__(shapes, settings)
        stacks = ["identity"] * 3 if settings.basis == "generic" else ["trend", "seasonality"]
        self.use("NBEATSx", **settings.arguments(stacks, self.dropout_rate))


class NHITS(Wrapper):
    """NHITS (Challu et al. 2022)."""

    class Settings(BlockSettings):
        pass

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__(shapes, settings)
        self.use("NHITS", **settings.arguments(["identity"] * 3, self.dropout_rate))


class TFT(Wrapper):
    """The Temporal Fusion Transformer (Lim et al. 2021)."""

    class Settings(Network.Settings):
        units: PositiveInt
        heads: Heads

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__(shapes, settings)
        self.use(
            "TFT", hidden_size=settings.units, n_head=settings.heads, dropout=self.dropout_rate
        )
        # Static inputs are selected without a context, and DDP refuses weights that go unused.
        for name, weights in self.network.named_parameters():
            if name.startswith("static_encoder.vsn.joint_grn.lin_c"):
                weights.requires_grad_(False)

    def run(self, windows: dict[str, Tensor | None]) -> Tensor:
        with supported_precision(self.device):  # it has LSTM layers
            return super().run(windows)
