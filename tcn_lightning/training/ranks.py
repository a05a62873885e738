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
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch

from tcn_lightning.errors import UserError
from tcn_lightning.training.hardware import Hardware, given_environment


@contextmanager
def all_ranks(hardware: Hardware, work: Callable[[], object]) -> Iterator[None]:
    """While the block runs as rank 0, each other rank that nobody has started runs `work`."""
    if hardware.ranks == 1:
        yield
        return
    if given_environment():
        yield
        _leave_group()
        return
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    before = dict(os.environ)
    threads = torch.get_num_threads()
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
