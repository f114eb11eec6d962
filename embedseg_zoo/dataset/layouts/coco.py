"""A COCO file lists images by name, and holds the objects of them all.

Roboflow puts the file among its images. CVAT and COCO itself put one for each split in the folder `annotations`.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import xarray as xr

from embedseg_zoo.dataset.layouts.names import MASKS, TEST, TRAIN, VAL, mentions, subfolders
from embedseg_zoo.dataset.masks.alignment import name_axes_for_outlines
from embedseg_zoo.dataset.masks.orientation import in_best_orientation
from embedseg_zoo.dataset.pairs import Dataset, LabelledImage, PairNames
from embedseg_zoo.dataset.sources.files import load_image
from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.annotations.coco import CocoImage, is_coco, read_coco
from embedseg_zoo.readers.finding.folders import list_images
from embedseg_zoo.readers.finding.listing import name_key, visible_entries
from embedseg_zoo.readers.metadata.axes import spatial_shape, unknown_axes

# Images are looked for down to so many folders deep, as in images/train/plate_1/well_2.
MAX_DEPTH = 4
# COCO's files of other tasks, which lie beside those of instances.
_OTHER_TASKS = ("captions", "keypoints", "panoptic", "stuff")


@dataclass(frozen=True)
class CocoPair:
    """A `Pair` whose objects stand in a COCO file."""

    image: Path
    entry: CocoImage

    @property
    def names(self) -> PairNames:
        return PairNames(short=self.image.name, image=str(self.image), mask=self.entry.source)

    def read(self, axes: str | None) -> LabelledImage:
        return in_best_orientation(load_image(self.image, axes), self._annotated, tool_turns=True)

    def _annotated(self, image: xr.DataArray) -> LabelledImage:
        if unknown_axes(image):
            image = name_axes_for_outlines(image, on_slices=False)
        return LabelledImage(image, self.entry.layers(spatial_shape(image, "tzyx")))


def find(folder: Path) -> Dataset | None:
    """The images that the COCO files list. Those in a folder `val`, or in a file so named, are for validation."""
    files = _coco_files(folder)
    if not files:
        return None
    images_named = defaultdict(list)
    for image in _images_below(folder, MAX_DEPTH):
        images_named[name_key(image.name)].append(image)

    train: list[CocoPair] = []
    val: list[CocoPair] = []
    faults, warnings = [], []
    for path in files:
        coco = read_coco(path)
        warnings += coco.warnings
        if not coco.images:
            faults.append(f"{path}: lists no images. Export it again, or remove it.")
        for entry in coco.images:
            try:
                pair = CocoPair(_image_of(entry, images_named, folder), entry)
                in_val_folder = any(name_key(part) in VAL for part in pair.image.relative_to(folder).parts)
                (val if in_val_folder or mentions(path.stem, VAL) else train).append(pair)
            except InputError as error:
                faults.append(str(error))
    for image, count in Counter(pair.image for pair in train).items():
        if count > 1:
            faults.append(f"{image}: is listed {count} times in {', '.join(map(str, files))}. Keep one entry.")
    return Dataset(str(folder), train or val, val if train else [], faults, warnings)


def _coco_files(folder: Path) -> list[Path]:
    places = [folder, *(path for path in subfolders(folder) if name_key(path.name) in MASKS)]
    files = [path for place in places for path in visible_entries(place)]
    return [path for path in files if not mentions(path.stem, TEST + _OTHER_TASKS) and is_coco(path)]


def _images_below(folder: Path, depth: int) -> Iterator[Path]:
    yield from list_images(folder)
    for child in subfolders(folder) if depth else []:
        if name_key(child.name) not in MASKS:
            yield from _images_below(child, depth - 1)


def _image_of(entry: CocoImage, images_named: dict[str, list[Path]], folder: Path) -> Path:
    """The image within `folder`. The path in the file is often that of another computer, so it only breaks ties."""
    *stated_folders, name = PureWindowsPath(name_key(entry.file_name)).parts or [""]
    split = VAL if mentions(entry.path.stem, VAL) else TRAIN

    def likeness(image: Path) -> tuple[int, bool, int]:
        folders = [name_key(part) for part in image.parent.relative_to(folder).parts]
        in_split = any(mentions(part, split) or part in name_key(entry.path.stem) for part in folders)
        return len(set(folders) & set(stated_folders)), in_split, -len(folders)

    namesakes = images_named.get(name)
    if not namesakes:
        raise InputError(f"{entry.source}: there is no such image in {folder}. Add it, or export with the images.")
    best = max(map(likeness, namesakes))
    image, *rivals = (image for image in namesakes if likeness(image) == best)
    if rivals:
        raise InputError(f"{entry.source}: may be {image} or {rivals[0]}. Move one of them away.")
    return image
