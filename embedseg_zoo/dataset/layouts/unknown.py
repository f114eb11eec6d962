"""Say what a folder holds that is in no known layout, and which layout is nearest."""

from collections import Counter
from pathlib import Path

from embedseg_zoo.dataset.layouts.names import IMAGES, MASKS, TRAIN, VAL, subfolder, subfolders
from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.finding.folders import is_named_as_mask, list_images, list_masks
from embedseg_zoo.readers.finding.listing import name_key, visible_entries

MAX_FOLDERS_SHOWN = 6
MAX_TYPES_SHOWN = 3


def unknown_layout(folder: Path) -> InputError:
    """The error for a folder in which no layout finds a pair."""
    children = subfolders(folder)
    found = [f"{folder}: {_contents(folder)}"]
    found += [f"{child}: {_contents(child)}" for child in children[:MAX_FOLDERS_SHOWN]]
    if len(children) > MAX_FOLDERS_SHOWN:
        found.append(f"and {len(children) - MAX_FOLDERS_SHOWN} more folders")
    listing = "\n    ".join(["Found:", *found])
    return InputError(
        f"{folder}: holds no images with masks in a layout that is recognised.\n  {listing}\n  {_nearest(folder)}"
    )


def _contents(folder: Path) -> str:
    entries = visible_entries(folder)
    files = [path for path in entries if path.is_file()]
    types = Counter(path.suffix.lower() or "other" for path in files)
    parts = [f"{count} {suffix} file(s)" for suffix, count in types.most_common(MAX_TYPES_SHOWN)]
    if files:
        parts.append(f"such as {files[0].name}")
    if len(entries) > len(files):
        parts.append(f"{len(entries) - len(files)} folder(s)")
    return ", ".join(parts) or "nothing"


def _nearest(folder: Path) -> str:
    children = subfolders(folder)
    images, masks = subfolder(folder, IMAGES), subfolder(folder, MASKS)
    if images or masks:
        return _mend_two_folders(folder, images, masks)
    if name_key(folder.name) in IMAGES + MASKS and subfolder(folder.absolute().parent, MASKS):
        return f"Give the folder above it, {folder.absolute().parent}, which holds both images and masks."
    if any(name_key(child.name).endswith(("_gt", "_st")) or child.name.isdecimal() for child in children):
        return "The nearest layout is the Cell Tracking Challenge's: 01/t000.tif with 01_GT/SEG/man_seg000.tif."
    if nested := [child for child in children if _may_be_data(child)]:
        return f"The data may lie deeper. Give {nested[0]}, or gather all pairs in one images and one masks folder."
    if own_images := list_images(folder):
        example = own_images[0]
        return f"The nearest layout has each mask beside its image: {example.name} with {example.stem}_masks.tif."
    return f"The nearest layout is {folder / 'images' / 'a.tif'} with {folder / 'masks' / 'a.tif'}. Rename the folders."


def _mend_two_folders(folder: Path, images: Path | None, masks: Path | None) -> str:
    if images and subfolder(images, TRAIN + VAL):
        return "The nearest layout has the split first: train/images, train/masks, val/images and val/masks."
    if not images or not list_images(images):
        return f"The nearest layout needs images that can be read in {images or folder / IMAGES[0]}."
    return (
        f"The nearest layout needs a mask for each image in {masks or folder / MASKS[0]}, under the image's name: "
        "a label image, Fiji's ROIs, GeoJSON, LabelMe's JSON or Cellpose's _seg.npy. One COCO file for all will do too."
    )


def _may_be_data(folder: Path) -> bool:
    """Whether it holds folders, or both images and masks."""
    is_mask = {is_named_as_mask(path) for path in list_masks(folder)}
    return bool(subfolders(folder)) or is_mask == {True, False}
