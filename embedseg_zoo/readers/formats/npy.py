"""NumPy's `.npy`. Mapping the file, unlike loading it, can never unpickle."""

from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.arrays.stored import Region, Stored, unnamed_axes


def open_npy(path: Path) -> list[Stored]:
    """The one array in the file."""
    if pickle_start(path) is not None:
        raise InputError(
            f"{path}: holds pickled Python objects, as Cellpose's _seg.npy does, and is no image. "
            "It can serve as a mask. Save an image as a plain array or a TIFF."
        )
    mapped = np.lib.format.open_memmap(path, "r")
    return [Stored(mapped.shape, mapped.dtype, unnamed_axes(mapped.ndim), partial(_read, path))]


def pickle_start(path: Path) -> int | None:
    """Where the pickle begins, if the header says that the file holds Python objects."""
    try:
        with path.open("rb") as file:
            is_first_version = np.lib.format.read_magic(file) == (1, 0)
            read_header = (
                np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
            )
            *_, dtype = read_header(file)
            return file.tell() if dtype.hasobject else None
    except (OSError, ValueError, SyntaxError, TokenError):  # whoever goes on to read the file says what is wrong
        return None


def _read(path: Path, region: Region) -> NDArray[Any]:
    return np.array(np.lib.format.open_memmap(path, "r")[region])
