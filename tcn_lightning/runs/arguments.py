"""The arguments that the commands which use a trained run have in common."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING

from tcn_lightning.errors import UserError
from tcn_lightning.settings import Strict

if TYPE_CHECKING:
    from tcn_lightning.runs.checkpoints import TrainedModel


def import_own(module: str | None) -> None:
    try:
        if module:
            importlib.import_module(module)
    except ImportError as error:
        raise UserError(f"Cannot import module={module}: {error}.") from error


class RunArguments(Strict):
    run: Path
    module: str | None = None

    @property
    def exported(self) -> bool:
        return self.run.suffix.lower() == ".onnx" and self.run.expanduser().is_file()

    def load(self, prefer_refit: bool = True) -> "TrainedModel":
        if self.exported:
            raise UserError(
                f"Only predict takes an ONNX file. Give the run that {self.run} was exported from."
            )
        if not self.run.expanduser().exists():
            raise UserError(f"There is no run at {self.run}. Give a run folder or a .ckpt file.")
        import_own(self.module)
        from tcn_lightning.runs.checkpoints import TrainedModel, find_checkpoint

        return TrainedModel.load(find_checkpoint(self.run.expanduser(), prefer_refit))


class DeviceArguments(RunArguments):
    device: str = "cpu"

    @property
    def own_device(self) -> str:
        """That of this very process."""
        return self.device

    def load(self, prefer_refit: bool = True) -> "TrainedModel":
        trained = super().load(prefer_refit)
        from tcn_lightning.devices import device_named

        return trained.to(device_named(self.own_device))


def refuse_overwriting(source: Path | None, *outputs: Path | None) -> None:
    for output in outputs:
        if source and output and output.exists() and source.exists() and output.samefile(source):
            raise UserError(f"{output} is an input of this command. Write to another file.")
