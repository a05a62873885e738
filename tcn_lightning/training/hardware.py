"""The devices of a run, and whether they can be used."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import torch
from lightning.fabric.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.pytorch.strategies import DDPStrategy

from tcn_lightning.console import log
from tcn_lightning.devices import gpu_problem
from tcn_lightning.errors import UserError
from tcn_lightning.launched import among_slurm_tasks

RANK_TIMEOUT = timedelta(minutes=30)  # for the slowest rank, such as rank 0 while it scores


def given_environment() -> ClusterEnvironment | None:
    if TorchElasticEnvironment.detect():
        return TorchElasticEnvironment()
    if among_slurm_tasks():
        return SLURMEnvironment(auto_requeue=False)  # the launcher requeues, not Lightning
    return None


def global_rank() -> int:
    environment = given_environment()
    return environment.global_rank() if environment else 0


@dataclass(frozen=True)
class Hardware:
    accelerator: str
    devices: int | list[int]
    nodes: int

    @classmethod
    def of(cls, trainer: Mapping[str, Any]) -> "Hardware":
        accelerator = trainer["accelerator"]
        devices = trainer["devices"]
        gpus = 0 if accelerator == "cpu" else torch.cuda.device_count()
        count = gpus if devices in ("auto", -1) else devices
        used = range(count) if isinstance(count, int) else count
        if gpus and (problem := gpu_problem(index for index in used if index < gpus)):
            if accelerator != "auto":
                raise UserError(problem)
            log.warning(f"{problem}\nThis run uses the CPU.")
            gpus = 0
        if accelerator in ("auto", "gpu"):
            mps = accelerator == "gpu" and torch.backends.mps.is_available()
            accelerator = "mps" if mps else "cuda" if gpus or accelerator == "gpu" else "cpu"
        if devices in ("auto", -1):
            devices = max(gpus, 1) if accelerator == "cuda" else 1
        needed = devices if isinstance(devices, int) else max(devices, default=0) + 1
        if accelerator == "cuda" and needed > gpus:
            raise UserError(
                f"The run needs {needed} GPU(s), and PyTorch sees {gpus}. "
                "Lower trainer.devices, or use trainer=cpu."
            )
        if accelerator != "cuda" and not isinstance(devices, int):
            raise UserError(f"trainer.devices={devices} lists GPUs, but the run uses none.")
        if accelerator == "cpu" and trainer["precision"] == "16-mixed":
            log.warning("A CPU has no 16-mixed, so this run uses bf16-mixed.")
        hardware = cls(accelerator, devices, trainer["num_nodes"])
        environment = given_environment()
        started = environment.world_size() if environment else hardware.per_node
        if started != hardware.ranks:
            raise UserError(
                f"trainer.devices x trainer.num_nodes asks for {hardware.ranks} ranks, but there "
                f"are {started} tasks. Use hydra/launcher=slurm, which derives one from the other."
            )
        return hardware

    def __str__(self) -> str:
        return f"{self.ranks} x {self.accelerator}"

    @property
    def per_node(self) -> int:
        return self.devices if isinstance(self.devices, int) else len(self.devices)

    @property
    def ranks(self) -> int:
        return self.per_node * self.nodes

    @property
    def device(self) -> torch.device:
        """That of this rank."""
        rank = (given_environment() or LightningEnvironment()).local_rank() if self.ranks > 1 else 0
        index = rank if isinstance(self.devices, int) else self.devices[rank]
        return torch.device(f"cuda:{index}" if self.accelerator == "cuda" else self.accelerator)

    def trainer_arguments(self, deterministic: Any) -> dict[str, Any]:
        # Some kernels, such as NHITS' interpolation, have no deterministic form on a GPU.
        lenient = deterministic is True and self.accelerator != "cpu"
        environment = given_environment() or LightningEnvironment()
        strategy = DDPStrategy(timeout=RANK_TIMEOUT) if self.ranks > 1 else "auto"
        return {
            "accelerator": self.accelerator,
            "devices": self.devices,
            "num_nodes": self.nodes,
            "strategy": strategy,
            "plugins": [environment],
            "deterministic": "warn" if lenient else deterministic,
        }
