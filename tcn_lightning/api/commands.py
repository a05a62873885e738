"""The arguments that the commands which use a trained run have in common."""

import importlib
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tcn_lightning.errors import UserError
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.settings import Strict, UserPath

if TYPE_CHECKING:
    from tcn_lightning.api.forecaster import Forecaster
    from tcn_lightning.data.task import Task


def import_own(module: str | None) -> None:
    try:
        if module:
            importlib.import_module(module)
    except ImportError as error:
        raise UserError(f"Cannot import module={module}: {error}.") from error


class RunArguments(Strict):
    run: UserPath
    module: str | None = None

    def load(self, prefer_refit: bool = True) -> "Forecaster":
        if not self.run.exists():  # said before the slow imports
            raise UserError(f"There is no run at {self.run}. Give a run folder or a .ckpt file.")
        import_own(self.module)
        from tcn_lightning.api.forecaster import Forecaster, open_model

        return Forecaster(open_model(self.run, prefer_refit), {})

    def own_files(self) -> list[Path]:
        """Of the run, and of the module that it needs."""
        run = RunFolder(self.run).files() if self.run.is_dir() else [self.run]
        code = getattr(sys.modules.get(self.module or ""), "__file__", None)
        return [*run, Path(code)] if code else run

    def inputs(
        self, task: "Task", data: Sequence[Path] | None, options: Mapping[str, Any]
    ) -> list[Path]:
        """All that a command reads: without `data`, the run's own dataset."""
        from tcn_lightning.datasets.loading import dataset_files
        from tcn_lightning.reading.read import files_read, new_data_spec

        spec = new_data_spec(task, options) if data else task.spec
        return [*self.own_files(), *files_read(spec, data or dataset_files(task.spec))]
