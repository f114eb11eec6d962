"""Tune glibc's allocator for the network's large buffers. Elsewhere, nothing is done."""

import ctypes
import functools
import os
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@functools.cache
def keep_freed_memory() -> bool:
    """Have glibc reuse large buffers. By default it maps each anew, and the page faults slow the network.

    This holds for the whole process, so a MALLOC_ variable of the user's own turns it off. So does
    a limit on address space, against which the holes in such a heap would count.
    """
    if platform.libc_ver()[0] != "glibc" or any(name.startswith("MALLOC_") for name in os.environ):
        return False
    import resource  # not on Windows

    if any(
        resource.getrlimit(kind)[0] != resource.RLIM_INFINITY for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
    ):
        return False
    return all(ctypes.CDLL(None).mallopt(option, 2**30) for option in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD))


def release_freed_memory() -> None:
    """Give the heap's holes back to the system. Buffers of many shapes leave ever more of them."""
    if keep_freed_memory():
        ctypes.CDLL(None).malloc_trim(0)
