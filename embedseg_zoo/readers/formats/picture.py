"""PNG and JPEG."""

import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.readers.arrays.access import DecodedOnce
from embedseg_zoo.readers.arrays.limits import check_at_once, check_claim
from embedseg_zoo.readers.arrays.stored import UPRIGHT, Stored

_PNG, _JPEG = b"\x89PNG", b"\xff\xd8\xff"
SIGNATURES = (_PNG, _JPEG)
_MOST_BYTES_PER_SAMPLE = 2
_ORIENTATION_TAG = 0x0112


def open_picture(path: Path) -> list[Stored]:
    """The one image in the file."""
    pixels = _decode(path)
    axes = ("y", "x", "c")[: pixels.ndim]
    read = DecodedOnce(partial(_decode, path), pixels)
    lossy, orientation = not _is_png(path), _orientation(path)
    return [Stored(pixels.shape, pixels.dtype, axes, read, colour="c" in axes, lossy=lossy, orientation=orientation)]


def _open(path: Path) -> Any:
    """The plugins, unlike Image.open, leave the limit on size to us."""
    from PIL.JpegImagePlugin import JpegImageFile
    from PIL.PngImagePlugin import PngImageFile

    return PngImageFile(path) if _is_png(path) else JpegImageFile(path)


def _orientation(path: Path) -> int:
    """Viewers ignore damaged EXIF data, and so do we."""
    with _open(path) as picture, warnings.catch_warnings(action="ignore"), suppress(Exception):
        if "exif" in picture.info:  # or Pillow would decode a whole PNG to look for it
            return int(picture.getexif().get(_ORIENTATION_TAG, UPRIGHT))
    return UPRIGHT


def _is_png(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_PNG)) == _PNG


def _decode(path: Path) -> NDArray[Any]:
    import imagecodecs

    with _open(path) as picture:
        shape = (picture.height, picture.width)
        check_claim(path, shape, path.stat().st_size)
        check_at_once(path, shape, _MOST_BYTES_PER_SAMPLE * len(picture.getbands()))
        if picture.mode == "P":
            return _through_palette(np.asarray(picture), np.reshape(picture.getpalette() or [], (-1, 3)))
        if _is_png(path) and picture.mode != "1":
            return np.asarray(imagecodecs.png_decode(path.read_bytes()))  # Pillow cuts 16-bit colour to 8 bits
        return np.asarray(picture.convert("RGB") if picture.mode == "CMYK" else picture)


def _through_palette(indices: NDArray[Any], palette: NDArray[Any]) -> NDArray[Any]:
    """A palette is for display, unless it is an optimiser's list of the greys that occur."""
    used = np.unique(indices)
    greys = palette[:, 0].astype(np.uint8)
    all_grey = (palette[used] == greys[used, None]).all()
    inverted = (greys[used] == np.iinfo(np.uint8).max - used).all()
    return greys[indices] if all_grey and not inverted else indices
