"""Turn labelled volumes into 2D training pictures that look as `--stitch` shows them to a model.

They teach it the faint, blurred ends of an object, and the glow beyond them, which images of single planes lack.
"""

from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.inference.smoothing import smoothed_along_z
from scripts.generators.picture import Picture

# A picture is a grid of slices from all depths. They are then normalised together, so glow stays faint.
ROWS = COLUMNS = 3
PICTURES_PER_VOLUME = 3


def write_slices(volumes: Path, out: Path) -> None:
    """Both folders have `images` and `masks`."""
    for file in sorted((volumes / "images").glob("*.tif")):
        volume = xr.DataArray(tifffile.imread(file), dims=("z", "y", "x"), attrs={"source": file.name})
        image = smoothed_along_z(volume).values.round().astype(np.uint16)
        labels = tifffile.imread(volumes / "masks" / file.name)
        depths = np.linspace(0, len(image) - 1, ROWS * COLUMNS * PICTURES_PER_VOLUME).round().astype(int)
        for number in range(PICTURES_PER_VOLUME):
            chosen = depths[number::PICTURES_PER_VOLUME]
            picture = Picture("slices", _grid(image[chosen]), _grid(_numbered_apart(labels[chosen])))
            picture.write(out, f"{file.stem}-{number}")


def _numbered_apart(slices: NDArray[np.uint16]) -> NDArray[np.uint16]:
    """An object gets another id in each slice."""
    offsets = np.arange(len(slices), dtype=np.uint16)[:, None, None] * slices.max()
    return np.where(slices > 0, slices + offsets, 0)


def _grid(slices: NDArray[Any]) -> NDArray[Any]:
    return np.vstack([np.hstack(list(row)) for row in np.split(slices, ROWS)])
