"""How the cores and GPUs of one machine are dealt out to workers."""

import os

from tcn_lightning.errors import UserError


def check_count(key: str, count: object) -> None:
    if not isinstance(count, int) or count < 1:
        raise UserError(f"hydra.launcher.{key}={count} must be a whole number, at least 1.")


def worker_environments(
    workers: int | str, devices: int, gpus: list[str], cores: int, runs_per_gpu: int = 1
) -> list[dict[str, str]]:
    """What each worker may use, for jobs of `devices` devices. `gpus` is empty for CPU jobs."""
    check_count("runs_per_gpu", runs_per_gpu)
    if workers == "auto":
        workers = max((len(gpus) or cores) // devices, 1) * (runs_per_gpu if gpus else 1)
    if not isinstance(workers, int) or workers < 1:
        raise UserError(f"hydra.launcher.workers={workers} must be 'auto' or at least 1.")
    environments = [{"OMP_NUM_THREADS": str(max(cores // workers, 1))} for _ in range(workers)]
    slots = max(len(gpus) // devices, 1)
    for number, environment in enumerate(environments if gpus else []):
        first = number % slots * devices  # more workers than GPUs share them in turn
        environment["CUDA_VISIBLE_DEVICES"] = ",".join(gpus[first : first + devices])
    return environments


def visible_gpus() -> list[str]:
    import torch

    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    count = torch.cuda.device_count()
    return (visible.split(",") if visible else [str(index) for index in range(count)])[:count]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
