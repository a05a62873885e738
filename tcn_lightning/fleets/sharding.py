"""The arguments by which `predict` and `evaluate` spread a fleet's parts over jobs."""

import hashlib
import re
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tcn_lightning.inference.request import Request
from tcn_lightning.settings import UserPath
from tcn_lightning.storage.formats import FORMAT

if TYPE_CHECKING:
    from tcn_lightning.fleets.parts import Job

LAUNCHER = "hydra/launcher"
# Arguments in which the jobs of one task may differ. The files stand for `run` and `data`.
OF_THE_JOB = {"shard", "parts", "launcher", "launcher_keys", "out", "run", "data", "device"}
OF_THE_JOB |= {"skipped"}


def _shard(text: Any) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,6})/(\d{1,6})", str(text))
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise ValueError("should be one of several, from 1/20 to 20/20")
    return int(found[1]), int(found[2])


class ShardedRequest(Request):
    out: UserPath | None = None
    device: str = "cpu"
    shard: Annotated[tuple[int, int], BeforeValidator(_shard)] = (1, 1)
    parts: UserPath | None = None
    launcher: Literal["parallel", "slurm"] | None = Field(default=None, alias="hydra/launcher")
    launcher_keys: dict[str, Any] = Field(default={}, alias="hydra.launcher")

    @property
    def own_device(self) -> str:
        return "cpu" if self.launcher == "slurm" else self.device  # a login node has no GPU

    @model_validator(mode="after")
    def can_be_spread(self) -> Self:
        is_shard = self.shard != (1, 1)
        if (cause := self.needs_all_series) and (is_shard or self.parts or self.launcher):
            raise ValueError(f"{cause} rules out shard=, parts= and {LAUNCHER}=. Leave one out.")
        if self.launcher and is_shard:
            raise ValueError(f"{LAUNCHER}= makes its own shards. Leave out shard=.")
        if self.launcher_keys and not self.launcher:
            raise ValueError(f"hydra.launcher.* needs {LAUNCHER}=parallel or {LAUNCHER}=slurm.")
        if self.launcher == "slurm" and not (self.out or self.parts):
            raise ValueError("SLURM jobs need a place for their results. Give out= or parts=.")
        return self

    def job(self, command: str, inputs: Iterable[Path]) -> "Job":
        from tcn_lightning.fleets.parts import Job

        shards = self.shard[1]
        job = Job(
            root=self.parts or (self.out and Path(f"{self.out.absolute()}.parts")),
            name=self._fingerprint(inputs),
            shard=self.shard,
            shared=bool(self.parts),
            joins=shards == 1 or not self.parts or bool(self.out),
            fewest_parts=shards,
        )
        if not self.launcher:
            return job
        from tcn_lightning.fleets.launching import launcher

        fewest, launch = launcher(self.launcher, self.launcher_keys, self.device)
        words = [command, *sys.argv[1:]]
        return replace(job, fewest_parts=fewest, launch=lambda folder: launch(folder, words))

    def _fingerprint(self, inputs: Iterable[Path]) -> str:
        """Other files or settings make another job, whose results must not be mixed with these."""
        versions = [(str(x.absolute()), x.stat().st_size, x.stat().st_mtime_ns) for x in inputs]
        # Without parts=, a shard removes its folder when it ends, and so must not share it.
        shard = (1, 1) if self.parts else self.shard
        settings = self.model_dump(exclude=OF_THE_JOB)
        return hashlib.sha256(repr((FORMAT, versions, shard, settings)).encode()).hexdigest()[:12]
