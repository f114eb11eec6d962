"""NumPy's `.npy`. Mapping the file, unlike loading it, can never unpickle."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.readers.stored import Region, Stored, unnamed_axes


def open_npy(path: Path) -> list[Stored]:
    """The one array in the file."""
    mapped = np.lib.format.open_memmap(path, "r")
    return [Stored(mapped.shape, mapped.dtype, unnamed_axes(mapped.ndim), partial(_read, path))]


def _read(path: Path, region: Region) -> NDArray[Any]:
    return np.array(np.lib.format.open_memmap(path, "r")[region])
