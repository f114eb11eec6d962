"""Find the pairs in a data folder."""

from pathlib import Path

from embedseg_zoo.dataset.files import FilePair
from embedseg_zoo.dataset.pairs import Dataset, shuffle_key
from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.folders import list_images, pair


def folder_dataset(data: Path) -> Dataset:
    """The pairs in `data/train`, or else in `data` itself, and those in `data/val`. `test` is never looked at."""
    if not data.is_dir():
        raise InputError(f"{data}: no such folder. DATA holds train/images and train/masks, or images and masks.")
    train_folder, val_folder = _child(data, "train"), _child(data, "val")
    train, train_faults = _pairs_in(train_folder if train_folder.is_dir() else data)
    val, val_faults = _pairs_in(val_folder) if val_folder.is_dir() else ([], [])
    train.sort(key=lambda files: shuffle_key(files.image.stem))
    return Dataset(str(data), train, val, train_faults + val_faults)


def _pairs_in(folder: Path) -> tuple[list[FilePair], list[str]]:
    """The pairs of `folder/images` and `folder/masks`, and a fault for each file that is left over."""
    images = list_images(_child(folder, "images"))
    masks = list_images(_child(folder, "masks"), rois=True)
    if not images:
        return [], [f"{folder / 'images'}: holds no images that can be read."]
    paths, faults = pair(images, masks)
    return [FilePair(image, mask) for image, mask in paths], faults


def _child(folder: Path, name: str) -> Path:
    """`folder / name`, in whichever case it is spelled."""
    return next((path for path in sorted(folder.iterdir()) if path.name.lower() == name), folder / name)
