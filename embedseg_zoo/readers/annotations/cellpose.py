"""Read the mask in Cellpose's `_seg.npy`. The file is a pickled dictionary, and is never unpickled."""

import math
import mmap
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError, first_line, reading
from embedseg_zoo.readers.annotations.pickles import Call, Name, describe
from embedseg_zoo.readers.arrays.limits import MAX_BYTES_AT_ONCE
from embedseg_zoo.readers.formats.npy import pickle_start

_NUMBER_TYPE = re.compile(r"b1|[iu][1248]|f[248]")
_REMEDY = 'Open the image in Cellpose, and choose "Save masks as PNG/tif" in its File menu.'


def is_seg_file(path: Path) -> bool:
    """Whether this is a `.npy` file that holds a pickle, as Cellpose's do."""
    return path.suffix.lower() == ".npy" and pickle_start(path) is not None


def read_seg_file(path: Path) -> NDArray[Any]:
    """The label image under the key "masks". Raises InputError if there is none."""
    with reading(path), path.open("rb") as file:
        if path.stat().st_size > MAX_BYTES_AT_ONCE:
            raise InputError(f"{path}: is over the limit of {MAX_BYTES_AT_ONCE >> 30} GiB for a _seg.npy. {_REMEDY}")
        # A mapped file gives no more bytes than it has, whatever length an instruction claims.
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
            mapped.seek(pickle_start(path) or 0)
            try:
                return _masks(describe(mapped))
            except ValueError as error:
                raise InputError(
                    f"{path}: is a pickle, like Cellpose's _seg.npy, but gives no mask: {first_line(error)}. {_REMEDY}"
                ) from None


def _masks(saved: Any) -> NDArray[Any]:
    """NumPy saves a dictionary as an array of one object. An array's state ends with its content."""
    match saved:
        case Call(state=(*_, [{"masks": masks}])):
            return _array(masks)
    raise ValueError('it holds no dictionary with the key "masks"')


def _array(pickled: Any) -> NDArray[Any]:
    match pickled:
        case Call(Name(name="_reconstruct"), state=(_, tuple(shape), number_type, bool(is_fortran), content)):
            values = np.frombuffer(_bytes(content), _dtype(number_type))
            if all(type(length) is int and length > 0 for length in shape) and math.prod(shape) == len(values):
                return values.reshape(shape, order="F" if is_fortran else "C").astype(values.dtype.newbyteorder("="))
    raise ValueError('its "masks" are not an array')


def _dtype(pickled: Any) -> np.dtype[Any]:
    match pickled:
        case Call(Name(name="dtype"), (str(code), *_), (_, "<" | ">" | "|" as byte_order, *_)):
            if _NUMBER_TYPE.fullmatch(code):
                return np.dtype(str(byte_order) + code)
    raise ValueError('its "masks" are not numbers')


def _bytes(pickled: Any) -> bytes:
    match pickled:
        case bytes():
            return pickled
        case Call(Name(name="encode"), (str(text), "latin1")):  # as NumPy wrote them before version 1.17
            return text.encode("latin1")
    raise ValueError('its "masks" have no pixels')
