"""glibc returns freed memory after every training step, and the next step pays to get it back."""

import ctypes
import platform

M_TRIM_THRESHOLD = -1  # of malloc.h, like the next
M_MMAP_THRESHOLD = -3
MOST_KEPT = 2**30  # bytes in all
LARGEST_KEPT = 2**25  # and of one tensor


def keep_freed_memory() -> None:
    """It lasts as long as the process. So only our commands call it, and never the Python API."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT)
        ctypes.CDLL(None).mallopt(M_TRIM_THRESHOLD, MOST_KEPT)
