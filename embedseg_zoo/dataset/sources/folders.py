"""Find the pairs in a data folder, whichever way it is laid out."""

from dataclasses import replace
from pathlib import Path

from embedseg_zoo.dataset.layouts import by_name, coco, object_files, tracking
from embedseg_zoo.dataset.layouts.names import TRAIN, VAL, subfolder
from embedseg_zoo.dataset.layouts.unknown import unknown_layout
from embedseg_zoo.dataset.pairs import Dataset, shuffle_key
from embedseg_zoo.errors import InputError

# Each gives the pairs in a folder, or None if it is laid out otherwise. The first that answers counts.
LAYOUTS = (
    by_name.in_two_folders,
    coco.find,
    tracking.find,
    object_files.in_mask_folders,
    object_files.in_image_folders,
    by_name.in_one_folder,
)


def folder_dataset(data: Path) -> Dataset:
    """The pairs in `data/train`, or else in `data` itself, and those in `data/val`. `test` is never looked at.

    Raises:
        InputError: There is no such folder, or its layout is not recognised.
    """
    if not data.is_dir():
        raise InputError(f"{data}: no such folder. DATA holds train/images and train/masks, or images and masks.")
    train_folder, val_folder = subfolder(data, TRAIN), subfolder(data, VAL)
    # COCO files may lie beside the folders of the splits, and not in them.
    found = (_find(train_folder) or coco.find(data)) if train_folder else _find(data)
    if found is None:
        raise unknown_layout(train_folder or data)
    if val_folder and not found.val:
        found = _with_validation(found, val_folder)
    train = sorted(found.train, key=lambda pair: shuffle_key(Path(pair.names.short).stem))
    return replace(found, name=str(data), train=train)


def _find(folder: Path) -> Dataset | None:
    return next(filter(None, (layout(folder) for layout in LAYOUTS)), None)


def _with_validation(found: Dataset, folder: Path) -> Dataset:
    val = _find(folder)
    if val is None:
        return replace(found, faults=[*found.faults, str(unknown_layout(folder))])
    return replace(
        found,
        val=[*val.train, *val.val],
        faults=[*found.faults, *val.faults],
        warnings=[*found.warnings, *val.warnings],
    )
