"""The arguments by which `predict` and `evaluate` spread a fleet's parts over jobs."""

import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from tcn_lightning.console import log
from tcn_lightning.errors import UserError
from tcn_lightning.runs.arguments import DeviceArguments
from tcn_lightning.settings import UserPath

if TYPE_CHECKING:
    from tcn_lightning.data.task import Task
    from tcn_lightning.fleets.parts import PartsFolder

LAUNCHER = "hydra/launcher"
OF_THE_JOB = {"shard", "parts", "launcher", "launcher_keys", "out", "run", "data", "device"}


def _shard(text: Any) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,6})/(\d{1,6})", str(text))
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise ValueError("should be one of several, from 1/20 to 20/20")
    return int(found[1]), int(found[2])


class ShardedArguments(DeviceArguments):
    out: UserPath | None = None
    dataset: dict[str, Any] = {}  # noqa: RUF012
    shard: Annotated[tuple[int, int], BeforeValidator(_shard)] = (1, 1)
    parts: UserPath | None = None
    launcher: Literal["parallel", "slurm"] | None = Field(default=None, alias="hydra/launcher")
    launcher_keys: dict[str, Any] = Field(default={}, alias="hydra.launcher")

    @property
    def spread(self) -> bool:
        return self.shard != (1, 1) or bool(self.parts or self.launcher)

    @property
    def own_device(self) -> str:
        return "cpu" if self.launcher == "slurm" else self.device  # a login node has no GPU

    def check_spreading(self, together: str | None) -> None:
        """`together` names an argument that needs all series at once, if there is one."""
        if self.spread and together:
            raise UserError(f"{together} rules out shard=, parts= and {LAUNCHER}=. Leave one out.")
        if self.launcher and self.shard != (1, 1):
            raise UserError(f"{LAUNCHER}= makes its own shards. Leave out shard=.")
        if self.launcher_keys and not self.launcher:
            raise UserError(f"hydra.launcher.* needs {LAUNCHER}=parallel or {LAUNCHER}=slurm.")
        if self.launcher == "slurm" and not (self.out or self.parts):
            raise UserError("SLURM jobs need a place for their results. Give out= or parts=.")

    @contextmanager
    def in_parts(
        self, task: "Task", data: Sequence[Path], words: Sequence[str]
    ) -> Iterator["PartsFolder | None"]:
        """None if the data is one part. `words` are the command's name and arguments.

        A launcher's jobs have run by then. The folder outlasts a failure, to resume from.
        """
        from tcn_lightning.fleets.parts import PartsFolder, parts_of

        jobs = self._jobs()
        with ExitStack() as stack:
            root = self.parts or self._beside_out()
            root = root or Path(stack.enter_context(tempfile.TemporaryDirectory()))
            folder = PartsFolder.open(
                root / self._fingerprint(task, data, words[0]),
                data,
                lambda: parts_of(task, data, self.dataset, max(self.shard[1], jobs[0])),
            )
            if folder.parts[0].series is None:
                yield None
                return
            folder.store_plan()
            jobs[1](folder, words)
            yield folder
            if not self.parts:
                folder.remove()

    def _jobs(self) -> tuple[int, Callable[["PartsFolder", Sequence[str]], None]]:
        if not self.launcher:
            return 1, lambda *_: None
        from tcn_lightning.fleets.launching import launcher

        return launcher(self.launcher, self.launcher_keys, self.device)

    def _beside_out(self) -> Path | None:
        return self.out and self.out.absolute().with_name(f"{self.out.absolute().name}.parts")

    def _fingerprint(self, task: "Task", data: Sequence[Path], command: str) -> str:
        from tcn_lightning.fleets.parts import fingerprint
        from tcn_lightning.reading.files.paths import paths_of
        from tcn_lightning.reading.read import files_read, new_data_spec

        run = self.run
        files = [*paths_of(data), *(sorted(run.glob("*.ckpt")) if run.is_dir() else [run])]
        files += files_read(new_data_spec(task, self.dataset), ())
        # Without parts=, a shard removes its folder when it ends, and so must not share it.
        own = (1, 1) if self.parts else self.shard
        return fingerprint(files, (command, own, self.model_dump(exclude=OF_THE_JOB)))

    def only_computes(self, done: Sequence[int]) -> bool:
        """Whether this job has nothing to give: it only fills `parts=`, or it has no series."""
        if not done:
            log.info("This shard has no series to forecast.")
        return not done or (self.shard != (1, 1) and bool(self.parts) and not self.out)
