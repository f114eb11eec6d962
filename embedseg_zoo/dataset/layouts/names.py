"""What people call the folders of a data set. In each list, the name that we recommend comes first."""

import re
from collections.abc import Sequence
from pathlib import Path

from embedseg_zoo.readers.finding.listing import name_key, visible_entries
from embedseg_zoo.readers.formats import is_zarr

TRAIN = ("train", "training")
VAL = ("val", "valid", "validation")
TEST = ("test", "testing")
IMAGES = ("images", "image", "imgs", "img", "raw")
MASKS = ("masks", "mask", "labels", "label", "annotations", "gt", "ground_truth")


def subfolders(folder: Path) -> list[Path]:
    """The folders in `folder`, but for a test split. A Zarr is an image, and no folder."""
    folders = [path for path in visible_entries(folder) if path.is_dir() and not is_zarr(path)]
    return [path for path in folders if name_key(path.name) not in (*TEST, "__macosx")]


def subfolder(folder: Path, names: Sequence[str]) -> Path | None:
    """The folder that has the first of `names`, in whichever case it is spelled."""
    by_name = {name_key(path.name): path for path in reversed(subfolders(folder))}
    return next((by_name[name] for name in names if name in by_name), None)


def mentions(name: str, words: Sequence[str]) -> bool:
    """Whether one of `words` stands in a name such as `instances_val2017`."""
    return not set(words).isdisjoint(re.findall("[a-z]+", name_key(name)))
