"""Keeping the memory of a long-lived driver flat."""

import contextlib
import ctypes
import gc

import pyarrow as pa

_M_MMAP_THRESHOLD = -3
"""glibc's setting for the size from which a block goes back to the system as soon as it is freed."""


def keep_no_spare_memory() -> None:
    """Left alone, glibc keeps for each thread the most that the thread has ever used, and the total creeps up."""
    with contextlib.suppress(OSError, AttributeError, TypeError):  # another C library
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 128 * 1024)


def give_back_memory() -> None:
    """Call it while nothing is due. No cycle then keeps a slot's arrays for long."""
    gc.collect()
    pa.default_memory_pool().release_unused()
    pa.system_memory_pool().release_unused()  # this one is the C library's, which NumPy and gRPC use too
