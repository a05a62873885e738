"""The device that a trained model runs on, and whether PyTorch can use it."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch

from tcn_lightning.errors import UserError

BUILDS = "https://download.pytorch.org/whl"
OLDER = (
    f"older drivers and GPUs, run: pip install --force-reinstall torch --index-url {BUILDS}/cu126"
)
NEWER = "newer GPUs, run: pip install --upgrade torch"


def gpu_problem(indices: Iterable[int]) -> str | None:
    """Why these GPUs, which PyTorch counts, cannot run its kernels, and what to do."""
    start = f"PyTorch {torch.__version__} cannot use this GPU:"
    if not torch.cuda.is_available():
        cause = f"the NVIDIA driver cannot run CUDA {torch.version.cuda}"
        return f"{start} {cause}. For a build that fits {OLDER}"
    names = torch.cuda.get_arch_list()
    if torch.version.hip or not names:
        return None
    built = [divmod(int(re.sub(r"\D", "", name)), 10) for name in names]
    compiles_itself = any(name.startswith("compute") for name in names)  # for any later GPU
    for major, minor in map(torch.cuda.get_device_capability, indices):
        too_old = (major, minor) < min(built)
        if too_old or (major > max(built)[0] and not compiles_itself):
            cause = f"it has no kernels for a GPU of compute capability {major}.{minor}"
            return f"{start} {cause}. For a build that fits {OLDER if too_old else NEWER}"
    return None


def device_named(name: str) -> torch.device:
    """For `device=`. `gpu` is NVIDIA's or Apple's; `auto` is NVIDIA's if it can be used."""
    if not re.fullmatch(r"cpu|auto|gpu|mps|cuda(:\d+)?", name):
        raise UserError(
            f"device={name} is not valid. Choose cpu, gpu, auto, or one such as cuda:1."
        )
    if name == "cpu":
        return torch.device("cpu")
    if name in ("gpu", "mps") and torch.backends.mps.is_available():
        return torch.device("mps")
    index = int(name.partition(":")[2] or 0)
    count = 0 if name == "mps" else torch.cuda.device_count()
    missing = f"device={name} needs {index + 1} GPU(s), and PyTorch sees {count}. Use device=cpu."
    problem = missing if index >= count else gpu_problem([index])
    if problem and name != "auto":
        raise UserError(problem)
    return torch.device("cpu" if problem else f"cuda:{index}")


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """So that a GPU gives the CPU's forecasts. By default cuDNN rounds to TF32's three digits."""
    cudnn: Any = torch.backends.cudnn
    layers = [cudnn.conv, cudnn.rnn] if device.type == "cuda" else []
    before = [layer.fp32_precision for layer in layers]
    try:
        for layer in layers:
            layer.fp32_precision = "ieee"
        with torch.autocast(device.type, enabled=False):
            yield
    finally:
        for layer, precision in zip(layers, before, strict=True):
            layer.fp32_precision = precision


def without_autocast(device: torch.device) -> torch.autocast:
    """Torch knows no autocast for the meta device, on which tests trace a step."""
    return torch.autocast("cpu" if device.type == "meta" else device.type, enabled=False)
