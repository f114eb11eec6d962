"""A labelled picture, its files, and a sheet to look at."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image, ImageOps
from skimage.segmentation import find_boundaries

from scripts.generators.dice import Labels

SHEET_COLUMNS = 6
SHEET_TILE = 300


@dataclass(frozen=True)
class Picture:
    kind: str
    image: NDArray[np.unsignedinteger]
    labels: Labels
    axes: str = "YX"  # or CYX, ZYX, or YXS for colour
    voxel_size: tuple[float, ...] | None = None  # µm

    def write(self, folder: Path, name: str) -> None:
        """Save as `images/NAME.tif` and `masks/NAME.tif`."""
        label_axes = self.axes.strip("CS")
        self._write(folder / "images" / f"{name}.tif", self.image, self.axes)
        self._write(folder / "masks" / f"{name}.tif", self.labels.astype(np.uint16), label_axes)

    def _write(self, path: Path, array: NDArray[np.unsignedinteger], axes: str) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        metadata: dict[str, str | float] = {"axes": axes}
        resolution = None
        if self.voxel_size is not None:
            z, y, x = self.voxel_size
            metadata |= {"spacing": z, "unit": "um"}
            resolution = (1 / x, 1 / y)
        photometric = "rgb" if axes == "YXS" else "minisblack"
        tifffile.imwrite(path, array, imagej=True, photometric=photometric, metadata=metadata, resolution=resolution)

    def preview(self) -> Image.Image:
        """A colour view, with outlines on its right half. Of a volume it shows a slice above a side view."""
        image, labels = self.image, self.labels
        if self.axes == "ZYX":
            z, y = (int(np.count_nonzero(labels, axis=others).argmax()) for others in ((1, 2), (0, 2)))
            image, labels = np.concatenate([image[z], image[:, y]]), np.concatenate([labels[z], labels[:, y]])
        if self.axes == "YXS":
            rgb = image.astype(np.uint8)
        elif self.axes == "CYX":
            cell, nuclear = map(_stretch, image)
            rgb = np.stack([nuclear, cell, nuclear], axis=-1)
        else:
            rgb = np.stack([_stretch(image)] * 3, axis=-1)
        outlines = find_boundaries(labels, mode="inner")
        outlines[:, : labels.shape[1] // 2] = False
        rgb[outlines] = (255, 200, 0)
        return Image.fromarray(rgb)


def _stretch(plane: NDArray[np.unsignedinteger]) -> NDArray[np.uint8]:
    low, high = np.percentile(plane, (0.1, 99.9))
    stretched: NDArray[np.uint8] = np.interp(plane, (low, max(high, low + 1)), (0, 255)).astype(np.uint8)
    return stretched


def sheet(pictures: Sequence[Picture]) -> Image.Image:
    rows = -(-len(pictures) // SHEET_COLUMNS)
    page = Image.new("RGB", (SHEET_COLUMNS * SHEET_TILE, rows * SHEET_TILE), "white")
    for index, picture in enumerate(pictures):
        row, column = divmod(index, SHEET_COLUMNS)
        tile = ImageOps.contain(picture.preview(), (SHEET_TILE - 2, SHEET_TILE - 2))
        page.paste(tile, (column * SHEET_TILE, row * SHEET_TILE))
    return page
