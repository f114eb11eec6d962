"""Each image has a folder of masks, with a file for each object, as in Kaggle's Data Science Bowl."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from embedseg_zoo.dataset.layouts.names import IMAGES, MASKS, VAL, subfolder, subfolders
from embedseg_zoo.dataset.masks.alignment import align, name_axes_for_outlines
from embedseg_zoo.dataset.masks.orientation import in_best_orientation
from embedseg_zoo.dataset.pairs import Dataset, LabelledImage, PairNames, with_notes
from embedseg_zoo.dataset.sources.files import annotated, load_image
from embedseg_zoo.errors import reading
from embedseg_zoo.objects.instances import UNLABELLED
from embedseg_zoo.readers.annotations.patches import Patch, layers_of, patches_of
from embedseg_zoo.readers.finding.folders import list_images, list_masks, pair
from embedseg_zoo.readers.masks import is_outline_file, read_mask_image
from embedseg_zoo.readers.metadata.axes import spatial_shape, unknown_axes


@dataclass(frozen=True)
class ObjectFilesPair:
    """A `Pair` whose objects are those of all the files in the folder `masks`."""

    image: Path
    masks: Path

    @property
    def names(self) -> PairNames:
        return PairNames(short=self.image.name, image=str(self.image), mask=str(self.masks))

    def read(self, axes: str | None) -> LabelledImage:
        return in_best_orientation(load_image(self.image, axes), self._annotated)

    def _annotated(self, image: xr.DataArray) -> LabelledImage:
        files = list_masks(self.masks)
        if unknown_axes(image):
            with_pixels = next((path for path in files if not is_outline_file(path)), None)
            if with_pixels:
                image = align(image, read_mask_image(with_pixels)).image
            else:
                image = name_axes_for_outlines(image, on_slices=False)
        shape = spatial_shape(image, "tzyx")
        unlabelled = Patch(tuple(slice(0, length) for length in shape), np.zeros(shape, bool))
        notes: list[str] = []

        def objects() -> Iterator[Patch]:
            for path in files:
                noted, layers = annotated(image, path)
                notes.extend(noted.attrs["notes"])
                unlabelled.mask[layers[0] == UNLABELLED] = True
                yield from patches_of(layers)

        with reading(self.masks):
            return with_notes(LabelledImage(image, layers_of(objects(), shape, [unlabelled])), notes)


def in_mask_folders(folder: Path) -> Dataset | None:
    """`images/a.png` with `masks/a/1.png`, `masks/a/2.png` and so on."""
    image_folder, mask_folder = subfolder(folder, IMAGES), subfolder(folder, MASKS)
    if not image_folder or not mask_folder:
        return None
    # A folder has no extension, so one is added to keep any dot in its name.
    as_files = {path.with_name(f"{path.name}.folder"): path for path in subfolders(mask_folder)}
    paired, faults, _ = pair(list_images(image_folder), list(as_files), "folder of masks")
    pairs = [ObjectFilesPair(image, as_files[masks]) for image, masks in paired]
    return Dataset(str(folder), pairs, faults=[fault.replace(".folder:", ":") for fault in faults]) if pairs else None


def in_image_folders(folder: Path) -> Dataset | None:
    """`a/images/a.png` with `a/masks/1.png`, `a/masks/2.png` and so on."""
    pairs, faults = [], []
    for own_folder in subfolders(folder):
        image_folder, mask_folder = subfolder(own_folder, IMAGES), subfolder(own_folder, MASKS)
        if not image_folder or own_folder.name.lower() in VAL:
            continue
        images = list_images(image_folder)
        if len(images) != 1:
            faults.append(f"{image_folder}: holds {len(images)} images, but a folder of masks belongs to just one.")
        elif mask_folder:
            pairs.append(ObjectFilesPair(images[0], mask_folder))
        else:
            faults.append(f"{images[0]}: has no mask. Add the folder {own_folder / MASKS[0]}, or remove the image.")
    return Dataset(str(folder), pairs, faults=faults) if pairs else None
