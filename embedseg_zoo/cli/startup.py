"""Shorten the wait for the libraries, in a process that is ours alone."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quick_imports() -> Iterator[None]:
    """For the block in which a command imports what it needs. Within another program, nothing is changed.

    Imports make a million objects that live to the end. Left alone, the garbage collector searches them many times
    over, and once more at the exit.
    """
    if "torch" in sys.modules or "xarray" in sys.modules:
        yield
        return
    gc.disable()
    try:
        _start_xarray_without_dask()
        yield
    finally:
        gc.freeze()
        gc.enable()


def _start_xarray_without_dask() -> None:
    """Let xarray conclude that Dask is absent. Or it would import all of Dask to learn that our arrays are NumPy's."""
    if "dask" in sys.modules:
        return
    sys.modules["dask"] = None  # type: ignore[assignment]  # Python's way to make an import fail
    try:
        import numpy as np
        import xarray as xr

        xr.DataArray(np.zeros(1)).compute()
    finally:
        del sys.modules["dask"]
