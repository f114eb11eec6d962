"""An image and its mask are two files of nearly the same name, in two folders or, as for Cellpose, in one."""

from pathlib import Path

from embedseg_zoo.dataset.layouts.names import IMAGES, MASKS, subfolder
from embedseg_zoo.dataset.pairs import Dataset
from embedseg_zoo.dataset.sources.files import FilePair
from embedseg_zoo.readers.finding.folders import is_named_as_mask, list_images, list_masks, pair, without_their_masks


def in_two_folders(folder: Path) -> Dataset | None:
    """`images/a.tif` with `masks/a.tif`. The images may also lie in `folder` itself."""
    mask_folder = subfolder(folder, MASKS)
    masks = list_masks(mask_folder) if mask_folder else []
    images = without_their_masks(list_images(subfolder(folder, IMAGES) or folder)) if masks else []
    return _paired(folder, images, masks) if images else None


def in_one_folder(folder: Path) -> Dataset | None:
    """`a.tif` beside `a_masks.tif`, in `folder` itself or in its `images`."""
    for place in filter(None, (folder, subfolder(folder, IMAGES))):
        files = list_masks(place)
        images = [path for path in files if not is_named_as_mask(path)]
        masks = [path for path in files if is_named_as_mask(path)]
        if (found := _paired(folder, images, masks)).train:
            return found
    return None


def _paired(folder: Path, images: list[Path], masks: list[Path]) -> Dataset:
    pairs, faults, passed_over = pair(images, masks)
    warnings = []
    if passed_over:
        warnings.append(
            f"{len(passed_over)} mask(s), such as {passed_over[0]}, are not used, because their images have another. "
            "If these are the ones that you corrected, move the others away."
        )
    return Dataset(str(folder), [FilePair(*paths) for paths in pairs], faults=faults, warnings=warnings)
