"""PNG and JPEG."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.readers.access import DecodedOnce
from embedseg_zoo.readers.limits import check_at_once, check_claim
from embedseg_zoo.readers.stored import Stored

_PNG, _JPEG = b"\x89PNG", b"\xff\xd8\xff"
SIGNATURES = (_PNG, _JPEG)
_MOST_BYTES_PER_SAMPLE = 2


def open_picture(path: Path) -> list[Stored]:
    """The one image in the file."""
    pixels = _decode(path)
    axes = ("y", "x", "c")[: pixels.ndim]
    read = DecodedOnce(partial(_decode, path), pixels)
    return [Stored(pixels.shape, pixels.dtype, axes, read, colour="c" in axes, lossy=not _is_png(path))]


def _is_png(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_PNG)) == _PNG


def _decode(path: Path) -> NDArray[Any]:
    import imagecodecs
    from PIL.JpegImagePlugin import JpegImageFile
    from PIL.PngImagePlugin import PngImageFile

    is_png = _is_png(path)
    # The plugins, unlike Image.open, leave the limit on size to us.
    with PngImageFile(path) if is_png else JpegImageFile(path) as picture:
        shape = (picture.height, picture.width)
        check_claim(path, shape, path.stat().st_size)
        check_at_once(path, shape, _MOST_BYTES_PER_SAMPLE * len(picture.getbands()))
        if picture.mode == "P":
            return _through_palette(np.asarray(picture), np.reshape(picture.getpalette() or [], (-1, 3)))
        if is_png and picture.mode != "1":
            return np.asarray(imagecodecs.png_decode(path.read_bytes()))  # Pillow cuts 16-bit colour to 8 bits
        return np.asarray(picture.convert("RGB") if picture.mode == "CMYK" else picture)


def _through_palette(indices: NDArray[Any], palette: NDArray[Any]) -> NDArray[Any]:
    """A palette is for display, unless it is an optimiser's list of the greys that occur."""
    used = np.unique(indices)
    greys = palette[:, 0].astype(np.uint8)
    all_grey = (palette[used] == greys[used, None]).all()
    inverted = (greys[used] == np.iinfo(np.uint8).max - used).all()
    return greys[indices] if all_grey and not inverted else indices
