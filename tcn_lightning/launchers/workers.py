"""How the cores and GPUs of one machine are dealt out to workers."""

import os
from typing import Literal

from pydantic import PositiveInt

from tcn_lightning.settings import Strict

Environment = dict[str, str]


class Parallel(Strict):
    """The keys of hydra/launcher=parallel."""

    workers: PositiveInt | Literal["auto"]
    runs_per_gpu: PositiveInt

    def environments(self, devices: int, on_gpus: bool) -> list[Environment]:
        gpus = _visible_gpus() if on_gpus and self.workers != 1 else []
        return worker_environments(self.workers, devices, gpus, usable_cores(), self.runs_per_gpu)


def worker_environments(
    workers: int | Literal["auto"], devices: int, gpus: list[str], cores: int, runs_per_gpu: int = 1
) -> list[Environment]:
    """What each worker may use, for jobs of `devices` devices. `gpus` is empty for CPU jobs."""
    if workers == "auto":
        workers = max((len(gpus) or cores) // devices, 1) * (runs_per_gpu if gpus else 1)
    environments = [{"OMP_NUM_THREADS": str(max(cores // workers, 1))} for _ in range(workers)]
    slots = max(len(gpus) // devices, 1)
    for number, environment in enumerate(environments if gpus else []):
        first = number % slots * devices  # more workers than GPUs share them in turn
        environment["CUDA_VISIBLE_DEVICES"] = ",".join(gpus[first : first + devices])
    return environments


def _visible_gpus() -> list[str]:
    import torch

    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    count = torch.cuda.device_count()
    return (visible.split(",") if visible else [str(index) for index in range(count)])[:count]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
