"""How much data fits into the memory that this process may use."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tcn_lightning.errors import UserError

# Containers and SLURM set these.
CONTROL_GROUPS = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def usable_bytes() -> int:
    """The least of the machine's memory, `ulimit -v` and the limits of its control groups."""
    limits = [2**40]
    if sys.platform != "win32":
        import resource

        limits += [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
        limits += [resource.getrlimit(resource.RLIMIT_AS)[0]]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, kind, group = line.split(":", 2)
            own = Path("/sys/fs/cgroup", kind, group.lstrip("/"))
            for folder in (own, *own.parents) if kind in CONTROL_GROUPS else ():
                with suppress(OSError, ValueError):  # absent, or "max"
                    limits.append(int((folder / CONTROL_GROUPS[kind]).read_text()))
    return min(limit for limit in limits if limit > 0)


@contextmanager
def within_memory() -> Iterator[None]:
    """For what the limits let through, such as a Parquet file that unpacks a thousandfold."""
    try:
        yield
    except MemoryError:
        raise UserError(
            f"The data does not fit into {usable_bytes() / 2**30:.1f} GB of memory. Give fewer "
            "rows, series or columns, or run it with more."
        ) from None
