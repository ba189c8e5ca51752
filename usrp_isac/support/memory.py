"""Sparing the page faults of large arrays that are made and dropped for every frame."""

import ctypes
import functools
import sys

_BLOCK_BYTES = 30_000_000


@functools.cache
def keep_freed_memory() -> None:
    """Have glibc keep up to 60 MB of each thread's freed memory for its next arrays.

    It would hand that back to the system, and faulting it in again takes longer than the sums do.
    It keeps twice the largest block yet freed, so one is freed here, untouched. Unlike `mallopt`,
    that leaves a user's own `MALLOC_TRIM_THRESHOLD_` in force.
    """
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        libc.malloc.restype = ctypes.c_void_p
        libc.free(ctypes.c_void_p(libc.malloc(ctypes.c_size_t(_BLOCK_BYTES))))
