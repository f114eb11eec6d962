"""`DataFolder`: build up a data folder, pair by pair."""

import itertools
import re
import shutil
import time
import uuid
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.dataset.arrays import Array, ArrayPair
from embedseg_zoo.dataset.files import FilePair
from embedseg_zoo.dataset.layouts.names import IMAGES, MASKS, TRAIN, subfolder
from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.instances import UNLABELLED, renumber
from embedseg_zoo.readers.folders import list_images, list_masks, pair
from embedseg_zoo.readers.formats import image_stem
from embedseg_zoo.readers.listing import name_key, natural_key, visible_entries
from embedseg_zoo.storage.atomic import replacing, writing

EARLIER = ".earlier"  # hidden, so that training passes over it
_LONGEST_NAME = 50  # characters, each of up to four bytes, where a file system allows 255 bytes


class DataFolder:
    """A folder with `images` and `masks`, as `train` takes it, to which pairs are added one by one.

    Nothing is ever deleted: a file that is replaced or removed moves to the hidden folder `.earlier`.

    Args:
        path: The folder, which is made by the first `add`. If it has a folder `train`, that one is used.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        """Nothing is written yet."""
        self._top = Path(path)
        self._root = _child(self._top, TRAIN) or self._top

    def names(self) -> list[str]:
        """The names of the pairs, which are those of their images without the extension."""
        return sorted(self._pairs(), key=natural_key)

    def read(self, name: str) -> tuple[xr.DataArray, NDArray[np.int32]]:
        """Read one pair.

        Args:
            name: One of `names()`.

        Returns:
            The image, as `read_image` gives it, and its labels over those of the axes t, z, y and x that it has.
                Where objects overlap, a pixel goes to one of them.

        Raises:
            InputError: There is no such pair, or it cannot be read.
        """
        image, layers = self._pair(name).read(None)
        return _in_stored_order(image), _flattened(layers)

    def add(self, name: str, image: Array, mask: Array) -> str:
        """Write an image and its mask. Each file appears whole or not at all, and the mask appears first.

        If the folder holds this very image under this name, the new labels are laid over its mask, so that
        an image can be labelled region by region.

        Args:
            name: What to call the pair. Signs that do not suit a file's name are replaced, and a number is added
                if another image has the name.
            image: A NumPy or xarray array, as for `train`.
            mask: Its labels, with 0 for background and -1 for pixels that nobody labelled.

        Returns:
            The name that the pair got.

        Raises:
            InputError: The two do not match, or the folder cannot be written or has another layout.
        """
        self._check_layout()
        named, layers = ArrayPair(0, image, mask).read(None)
        named, labels = _in_stored_order(named), _flattened(layers)
        taken = {name_key(image_stem(path)) for kind in (IMAGES, MASKS) for path in self._files(kind)}
        pairs = self._pairs()
        names = _candidate_names(name)
        while name_key(name := next(names)) in taken:
            if name in pairs and self._update(name, named, labels):
                return name
        with replacing(self._folder(IMAGES) / f"{name}.tif") as image_file:
            _write_image(image_file, named)
            _write_mask(self._folder(MASKS) / f"{name}.tif", labels, named)
        return name

    def remove(self, name: str) -> None:
        """Move a pair to the hidden folder `.earlier`.

        Args:
            name: One of `names()`.

        Raises:
            InputError: There is no such pair, or it cannot be moved.
        """
        files = self._pair(name)
        shelf = self._new_shelf()
        with writing(shelf):
            for path in (files.image, files.mask):
                (shelf / path.parent.name).mkdir(parents=True)
                path.rename(shelf / path.parent.name / path.name)

    def _update(self, name: str, image: xr.DataArray, labels: NDArray[np.int32]) -> bool:
        """Lay `labels` over the mask of the pair `name`, if its image is `image`. Return whether it is."""
        old_image, old_labels = self.read(name)
        if old_image.dims != image.dims or not np.array_equal(old_image, image, equal_nan=True):
            return False
        old_file, shelf = self._pair(name).mask, self._new_shelf() / "masks"
        new_file = old_file if old_file.suffix.lower() in (".tif", ".tiff") else old_file.with_name(f"{name}.tif")
        with writing(shelf):
            shelf.mkdir(parents=True)
            if new_file == old_file:
                shutil.copy2(old_file, shelf)
            _write_mask(new_file, laid_over(old_labels, labels), image)
            if new_file != old_file:
                old_file.rename(shelf / old_file.name)
        return True

    def _check_layout(self) -> None:
        """New folders `images` and `masks` would hide the pairs of any other layout from training."""
        if not self._root.exists() or (self._folder(IMAGES).is_dir() and self._folder(MASKS).is_dir()):
            return
        if any(path.is_file() or visible_entries(path) for path in visible_entries(self._root)):
            raise InputError(
                f"{self._root}: holds other files, and no folders images and masks. Choose a new or empty folder."
            )

    def _folder(self, kind: Sequence[str]) -> Path:
        return _child(self._root, kind) or self._root / kind[0]

    def _files(self, kind: Sequence[str]) -> list[Path]:
        folder = self._folder(kind)
        if not folder.is_dir():
            return []
        return list_masks(folder) if kind == MASKS else list_images(folder)

    def _pairs(self) -> dict[str, FilePair]:
        paths = pair(self._files(IMAGES), self._files(MASKS)).pairs
        return {image_stem(image): FilePair(image, mask) for image, mask in paths}

    def _pair(self, name: str) -> FilePair:
        pairs = self._pairs()
        if name not in pairs:
            raise InputError(f"{self._root}: holds no image {name!r} with a mask.")
        return pairs[name]

    def _new_shelf(self) -> Path:
        return self._top / EARLIER / f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{uuid.uuid4().hex[:4]}"


def laid_over(old: NDArray[np.int32], new: NDArray[np.int32]) -> NDArray[np.int32]:
    """`new` where it is labelled, and `old` elsewhere. An old object goes if most of it was labelled anew."""
    is_new = new != UNLABELLED
    old_ids = old.clip(min=0)
    sizes = np.bincount(old_ids.ravel())
    superseded = 2 * np.bincount(old_ids[is_new], minlength=len(sizes)) > sizes
    stays = (old > 0) & ~superseded[old_ids]

    merged = np.where(is_new | (old == 0), 0, UNLABELLED).astype(np.int32)
    merged[stays] = old[stays]
    merged[new > 0] = new[new > 0] + len(sizes)
    return renumber(merged)


def _child(folder: Path, names: Sequence[str]) -> Path | None:
    return subfolder(folder, names) if folder.is_dir() else None


def _candidate_names(wanted: str) -> Iterator[str]:
    plain = re.sub(r"[^\w-]+", "_", wanted)[:_LONGEST_NAME].strip("_") or "image"
    return itertools.chain([plain], (f"{plain}-{number}" for number in itertools.count(2)))


def _flattened(layers: NDArray[Any]) -> NDArray[np.int32]:
    return np.asarray(np.where(layers[0] != 0, layers[0], layers.max(axis=0)), np.int32)


def _in_stored_order(image: xr.DataArray) -> xr.DataArray:
    """A colour picture has its channels last, and any other image has them before y, as in Fiji."""
    return image.transpose(*("tzyxc" if _is_rgb(image) else "tzcyx"), missing_dims="ignore")


def _is_rgb(image: xr.DataArray) -> bool:
    return bool(image.attrs["colour"]) and image.sizes.get("c") in (3, 4)


def _write_image(path: Path, image: xr.DataArray) -> None:
    """As an OME-TIFF, which keeps the axes, the pixel size and the channels' names."""
    axes = "".join(map(str, image.dims)).upper()
    metadata: dict[str, Any] = {"axes": axes.replace("C", "S") if _is_rgb(image) else axes}
    metadata |= {f"PhysicalSize{axis.upper()}": size for axis, size in image.attrs["spacing"].items()}
    if image.attrs["channel_names"] and not _is_rgb(image):
        metadata["Channel"] = {"Name": list(image.attrs["channel_names"])}
    photometric = "rgb" if _is_rgb(image) else "minisblack"
    tifffile.imwrite(path, _storable(image.values), ome=True, photometric=photometric, metadata=metadata)


def _storable(pixels: NDArray[Any]) -> NDArray[Any]:
    """OME has no integers of 64 bits and no floats of 16."""
    if pixels.dtype.kind in "iu" and pixels.dtype.itemsize > np.dtype(np.int32).itemsize:
        return pixels.astype(np.float64)
    if pixels.dtype == np.float16:
        return pixels.astype(np.float32)
    return pixels.astype(np.uint8) if pixels.dtype == bool else pixels


def _write_mask(path: Path, labels: NDArray[np.int32], image: xr.DataArray) -> None:
    axes = "".join(axis for axis in "tzyx" if axis in image.dims).upper()
    with replacing(path) as temporary:
        tifffile.imwrite(
            temporary, labels, ome=True, photometric="minisblack", compression="zlib", metadata={"axes": axes}
        )
