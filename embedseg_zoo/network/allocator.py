"""Tune glibc's allocator for the network's large buffers. Elsewhere, nothing is done."""

import ctypes
import functools
import os
import platform

# The numbers of two options of `mallopt`, from glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
# Buffers up to this size come from the heap, which keeps as much free for the next ones.
KEPT_BYTES = 2**30


@functools.cache
def keep_freed_memory() -> bool:
    """Have glibc reuse large buffers. By default it maps each anew, and the page faults slow the network.

    This holds for the whole process, so a MALLOC_ variable of the user's own turns it off. So does
    a limit on address space, against which the holes in such a heap would count. Return whether it is on.
    """
    if platform.libc_ver()[0] != "glibc" or any(name.startswith("MALLOC_") for name in os.environ):
        return False
    import resource  # not on Windows

    soft_limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    if any(limit != resource.RLIM_INFINITY for limit in soft_limits):
        return False
    libc = ctypes.CDLL(None)
    return all(libc.mallopt(option, KEPT_BYTES) for option in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD))


def release_freed_memory() -> None:
    """Give the heap's holes back to the system. Buffers of many shapes leave ever more of them."""
    if keep_freed_memory():
        ctypes.CDLL(None).malloc_trim(0)
