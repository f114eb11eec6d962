"""`DataFolder`: build up a data folder, pair by pair."""

import itertools
import logging
import re
import shutil
import time
import unicodedata
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import tifffile
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.dataset.editing import merging
from embedseg_zoo.dataset.layouts.names import IMAGES, MASKS, TRAIN, VAL, subfolder
from embedseg_zoo.dataset.pairs import LabelledImage
from embedseg_zoo.dataset.sources.arrays import Array, ArrayPair
from embedseg_zoo.dataset.sources.files import FilePair
from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.instances import UNLABELLED, LabelStack
from embedseg_zoo.readers.finding.folders import list_images, list_masks, pair, without_by_products, without_their_masks
from embedseg_zoo.readers.finding.listing import name_key, natural_key, visible_entries
from embedseg_zoo.readers.formats import image_stem
from embedseg_zoo.readers.metadata.channels import informative_channels
from embedseg_zoo.storage.atomic import replacing, writing

log = logging.getLogger(__name__)

EARLIER = ".earlier"  # hidden, so that training passes over it
_LONGEST_NAME = 50  # characters, each of up to four bytes, where a file system allows 255 bytes
_FEWEST_IMAGES_TO_SPARE_ONE = 6
_MOST_BYTES_IN_PLANES = 2**29  # a mask with a plane for each object is read whole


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
        return _in_stored_order(image), merging.as_shown(layers)

    def add(self, name: str, image: Array, mask: Array, *, keep_labelled: bool = False) -> str:
        """Write an image and its mask. Each file appears whole or not at all, and the mask appears first.

        If the folder holds this very image under this name, the new labels are laid over its mask, so that
        an image can be labelled region by region. Objects that overlap go on doing so, unless they are changed.

        Args:
            name: What to call the pair. Signs that do not suit a file's name are replaced, and a number is added
                if another image has the name, or if training would take it for a part of another pair.
            image: A NumPy or xarray array, as for `train`.
            mask: Its labels, with 0 for background and -1 for pixels that nobody labelled.
            keep_labelled: Whether what is labelled already stays as it is, so that only the rest is filled in.

        Returns:
            The name that the pair got.

        Raises:
            InputError: The two do not match; the image has other dimensions or another number of channels than
                those in the folder; or the folder cannot be written or has another layout.
        """
        self._check_layout()
        named, layers = _in_memory(image, mask)
        if found := self._find(name, named):
            name, (stored_image, old) = found
            old, layers = _comparable(old, named), _comparable(layers, named)
            if keep_labelled:
                layers = merging.outside_of(old, layers)
            self._replace_mask(name, merging.laid_over(old, layers), stored_image)
            return name
        self._check_kind(name, named)
        name = next(filter(self._is_free, _candidate_names(name)))
        with replacing(self._folder(IMAGES) / f"{name}.tif") as image_file:
            _write_image(image_file, named)
            _write_mask(self._folder(MASKS) / f"{name}.tif", layers, named)
        return name

    def overwrites(self, name: str, image: Array, mask: Array) -> bool:
        """Whether `add`, with these arguments, would change labels that the folder holds already."""
        named, layers = _in_memory(image, mask)
        found = self._find(name, named)
        if found is None:
            return False
        _, stored = found
        return merging.contradicts(_comparable(stored.layers, named), _comparable(layers, named))

    def validate_on(self) -> Literal["strips"] | None:
        """The value for `Config.validate_on` that suits a folder which grows by corrections.

        Of a few images, none can be set aside: it might hold the very corrections that are to be learned.
        """
        is_small = 0 < len(self._pairs()) < _FEWEST_IMAGES_TO_SPARE_ONE
        return "strips" if is_small and not _child(self._top, VAL) else None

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

    def _find(self, name: str, image: xr.DataArray) -> tuple[str, LabelledImage] | None:
        """The pair that holds `image`, under `name` or under what `add` may have made of it."""
        pairs = self._pairs()
        namesakes = [each for each in pairs if _may_stand_for(each, name)]
        for each in sorted(namesakes, key=lambda each: each != name):
            stored, layers = pairs[each].read(None)
            ordered = _in_stored_order(stored)
            if ordered.dims == image.dims and np.array_equal(ordered, image, equal_nan=True):
                return each, LabelledImage(stored, layers)
        return None

    def _is_free(self, name: str) -> bool:
        """Whether training would find a new pair of this name, and still find all the others."""
        images, masks = self._files(IMAGES), self._files(MASKS)
        if name_key(name) in {name_key(image_stem(path)) for path in images + masks}:
            return False
        image, mask = (self._folder(kind) / f"{name}.tif" for kind in (IMAGES, MASKS))
        return _trained_on([*images, image], [*masks, mask]) == {*_trained_on(images, masks), (image, mask)}

    def _check_kind(self, name: str, image: xr.DataArray) -> None:
        """One model learns from all images. Pairs are read only until it is clear what they have in common."""
        common: set[tuple[int, int]] | None = None
        for files in self._pairs().values():
            with suppress(InputError):  # training reports a damaged pair
                kinds = _kinds(files.read(None).image)
                common = kinds if common is None else common & kinds
            if common is not None and len(common) <= 1:
                break
        if common and not common & _kinds(image):
            given, held = ("{}D with {} channel(s)".format(*min(kinds)) for kinds in (_kinds(image), common))
            raise InputError(
                f"{name}: is {given}, but the images in {self._root} are {held}, and one model cannot learn from "
                "both. Add it in their form, or choose another folder."
            )

    def _replace_mask(self, name: str, layers: LabelStack, image: xr.DataArray) -> None:
        old_file, shelf = self._pair(name).mask, self._new_shelf() / "masks"
        new_file = old_file if old_file.suffix.lower() in (".tif", ".tiff") else old_file.with_name(f"{name}.tif")
        with writing(shelf):
            shelf.mkdir(parents=True)
            if new_file == old_file:
                shutil.copy2(old_file, shelf)
            _write_mask(new_file, layers, image)
            if new_file != old_file:
                old_file.rename(shelf / old_file.name)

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


def _child(folder: Path, names: Sequence[str]) -> Path | None:
    return subfolder(folder, names) if folder.is_dir() else None


def _in_memory(image: Array, mask: Array) -> LabelledImage:
    named, layers = ArrayPair(0, image, mask).read(None)
    return LabelledImage(_in_stored_order(named), layers)


def _comparable(layers: LabelStack, image: xr.DataArray) -> LabelStack:
    return merging.with_frames_apart(layers) if "t" in image.dims else layers


def _trained_on(images: list[Path], masks: list[Path]) -> set[tuple[Path, Path]]:
    return set(pair(without_their_masks(without_by_products(images)), without_by_products(masks)).pairs)


def _kinds(image: xr.DataArray) -> set[tuple[int, int]]:
    """Each (dimensions, channels) that an image can count as. A grey picture may be stored in colour."""
    ndim = 3 if "z" in image.dims else 2
    return {(ndim, image.sizes.get("c", 1)), (ndim, len(informative_channels(image)))}


def _plain_name(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", name))[:_LONGEST_NAME].strip("_") or "image"


def _candidate_names(wanted: str) -> Iterator[str]:
    plain = _plain_name(wanted)
    return itertools.chain([plain], (f"{plain}-{number}" for number in itertools.count(2)))


def _may_stand_for(stored: str, wanted: str) -> bool:
    """Whether `stored` is one of the candidates for `wanted`, or another spelling of it."""
    plain = name_key(_plain_name(wanted))
    is_numbered = re.fullmatch(rf"{re.escape(plain)}-\d+", name_key(stored))
    return bool(is_numbered) or name_key(_plain_name(stored)) == plain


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


def _write_mask(path: Path, layers: LabelStack, image: xr.DataArray) -> None:
    """A label image or, if objects overlap, a binary plane for each."""
    axes = "".join(axis for axis in "tzyx" if axis in image.dims)
    overlap = len(layers) > 1
    if overlap and int(layers.max()) * layers[0].size > _MOST_BYTES_IN_PLANES:
        log.warning("%s: has too many objects for a plane each, so where they overlap, a pixel goes to one.", path)
        overlap = False
    if overlap:
        mask = xr.DataArray(_binary_planes(layers), dims=["c", *axes])
        mask = mask.transpose("c", *(axis for axis in image.dims if axis != "c"))
    else:
        mask = xr.DataArray(merging.as_shown(layers), dims=list(axes))
    metadata = {"axes": "".join(map(str, mask.dims)).upper()}
    with replacing(path) as temporary:
        tifffile.imwrite(
            temporary, mask.values, ome=not overlap, photometric="minisblack", compression="zlib", metadata=metadata
        )


def _binary_planes(layers: LabelStack) -> NDArray[np.int8]:
    planes = np.zeros((layers.max(), *layers.shape[1:]), np.int8)
    in_objects = np.array(np.nonzero(layers > 0))
    in_objects[0] = layers[layers > 0] - 1  # each pixel moves from its layer to its object's plane
    planes[tuple(in_objects)] = 1
    planes[0][layers[0] == UNLABELLED] = UNLABELLED
    return planes
