"""Several devices: who starts the ranks, and how they find each other.

Lightning's `ddp` starts further ranks by running the whole command again, which in a sweep can
pair ranks from different jobs. Here rank 0 hands each helper its job instead. Under SLURM or
torchrun the ranks exist already.
"""

import os
import pickle
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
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

from tcn_lightning.errors import UserError

PATIENCE = timedelta(minutes=30)  # for the slowest rank, such as rank 0 while it scores


def _given_environment() -> ClusterEnvironment | None:
    if TorchElasticEnvironment.detect():
        return TorchElasticEnvironment()
    # A batch script has SLURM_NTASKS too, but only srun starts that many tasks.
    if int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
        return SLURMEnvironment(auto_requeue=False)  # the launcher requeues, not Lightning
    return None


def global_rank() -> int:
    environment = _given_environment()
    return environment.global_rank() if environment else 0


@dataclass(frozen=True)
class Hardware:
    accelerator: str
    devices: int | list[int]
    nodes: int

    @classmethod
    def of(cls, trainer: Mapping[str, Any]) -> "Hardware":
        accelerator, devices = trainer["accelerator"], trainer["devices"]
        gpus = torch.cuda.device_count()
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
        hardware = cls(accelerator, devices, trainer["num_nodes"])
        environment = _given_environment()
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
        rank = (
            (_given_environment() or LightningEnvironment()).local_rank() if self.ranks > 1 else 0
        )
        index = rank if isinstance(self.devices, int) else self.devices[rank]
        return torch.device(f"cuda:{index}" if self.accelerator == "cuda" else self.accelerator)

    def trainer_arguments(self) -> dict[str, Any]:
        environment = _given_environment() or LightningEnvironment()
        strategy = DDPStrategy(timeout=PATIENCE) if self.ranks > 1 else "auto"
        return {
            "accelerator": self.accelerator,
            "devices": self.devices,
            "num_nodes": self.nodes,
            "strategy": strategy,
            "plugins": [environment],
        }


@contextmanager
def all_ranks(hardware: Hardware, work: Callable[[], object]) -> Iterator[None]:
    """While the block runs as rank 0, each other rank that nobody has started runs `work`."""
    if hardware.ranks == 1:
        yield
        return
    if _given_environment():
        yield
        _leave_group()
        return
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    before, threads = dict(os.environ), torch.get_num_threads()
    share = max(threads // hardware.ranks, 1)
    os.environ.update(MASTER_ADDR="127.0.0.1", MASTER_PORT=str(port), NODE_RANK="0", LOCAL_RANK="0")
    torch.set_num_threads(share)
    helpers = [_start_helper(rank, share) for rank in range(1, hardware.ranks)]
    try:
        for helper in helpers:
            assert helper.stdin and helper.stdout
            pickle.dump(sys.path, helper.stdin)
            pickle.dump(work, helper.stdin)
            helper.stdin.flush()
            if not helper.stdout.readline():
                raise RuntimeError(
                    "A helper rank ended before training began; see its error above."
                )
        yield
        _leave_group()
        for helper in helpers:
            helper.wait(60)
    finally:
        for helper in helpers:
            helper.kill()
            helper.communicate()
        _leave_group()
        torch.set_num_threads(threads)
        os.environ.clear()
        os.environ.update(before)


def _start_helper(rank: int, threads: int) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"LOCAL_RANK": str(rank), "OMP_NUM_THREADS": str(threads)},
        start_new_session=True,  # Ctrl-C is for rank 0, which then ends its helpers
    )


def _leave_group() -> None:
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        torch.distributed.destroy_process_group()


def _help() -> None:
    sys.path[:] = pickle.load(sys.stdin.buffer)  # a user's own model may need it
    work = pickle.load(sys.stdin.buffer)
    print("ready", flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    def end_with_rank_zero() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=end_with_rank_zero, daemon=True).start()
    try:
        work()
    except UserError:  # rank 0 meets the same error, and reports it
        sys.exit(1)
    _leave_group()


if __name__ == "__main__":
    _help()
