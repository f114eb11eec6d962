"""Read COCO JSON: one file with the objects of many images, as polygons or run lengths."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.objects.instances import LabelStack, sizes
from embedseg_zoo.readers.annotations.json_files import opening, read_json_as
from embedseg_zoo.readers.annotations.patches import Patch, as_ring, filled, layers_of
from embedseg_zoo.readers.annotations.run_lengths import decompressed, patch_from_runs

_COCO_OPENING = re.compile(r'"(images|annotations|categories)"\s*:\s*\[')
_SAME_OBJECT_SHARE = 0.5  # of the smaller of two outlines
_WHOLE_NUMBERS = TypeAdapter(list[int])


class _Entry(BaseModel):
    """Ids are read as text, because tools write them both ways. Unknown keys are ignored."""

    model_config = ConfigDict(coerce_numbers_to_str=True)


class _Image(_Entry):
    id: str
    file_name: str
    height: int | None = None
    width: int | None = None


class _Annotation(_Entry):
    id: str | None = None
    image_id: str
    category_id: str | None = None
    segmentation: Any = None
    iscrowd: bool | None = None


class _File(_Entry):
    images: list[_Image]
    annotations: list[_Annotation]


@dataclass(frozen=True, eq=False)
class CocoImage:
    """What the COCO file at `path` says about one image. A crowd is an area whose objects were not told apart."""

    path: Path
    file_name: str
    shape: tuple[int | None, int | None]
    objects: list[_Annotation]
    crowds: list[_Annotation]
    is_listed_again: bool

    @property
    def source(self) -> str:
        """What messages call it."""
        return f"{self.path}, image {self.file_name}"

    def layers(self, shape: tuple[int, ...]) -> LabelStack:
        """The objects, for an image of `shape`. Crowds are unlabelled. Raises InputError if they do not fit it."""
        if len(shape) != 2:
            raise InputError(f"{self.source}: COCO describes single planes, but the image has the shape {shape}.")
        if all(self.shape) and self.shape != shape:
            raise InputError(f"{self.source}: has the shape {self.shape}, but its image has {shape}. They must match.")
        with reading(self.source):
            crowds = (self._patch(annotation, shape) for annotation in self.crowds)
            return layers_of(self._each_once(shape), shape, crowds)

    def _each_once(self, shape: tuple[int, ...]) -> Iterator[Patch]:
        """An image that is listed again brings its objects again, perhaps drawn a little differently."""
        earlier: list[Patch] = []
        for image_id in dict.fromkeys(annotation.image_id for annotation in self.objects):
            own = [annotation for annotation in self.objects if annotation.image_id == image_id]
            if self.is_listed_again:  # perhaps under the same id
                own = list({repr(annotation.segmentation): annotation for annotation in own}.values())
            patches = (self._patch(annotation, shape) for annotation in own)
            for patch in _not_among(layers_of(earlier, shape), patches) if earlier else patches:
                if self.is_listed_again:
                    earlier.append(patch)
                yield patch

    def _patch(self, annotation: _Annotation, shape: tuple[int, ...]) -> Patch:
        try:
            return _segmentation(annotation.segmentation, shape)
        except ValueError as error:
            name = "an annotation" if annotation.id is None else f"the annotation {annotation.id}"
            raise InputError(f"{self.source}: {name} cannot be used, as {error}. Correct or delete it.") from None


@dataclass(frozen=True)
class Coco:
    """The images that a file lists, and what the user should know about how it was understood."""

    images: list[CocoImage]
    warnings: list[str]


def is_coco(path: Path) -> bool:
    """Whether the file is COCO JSON, by its first words."""
    return path.suffix.lower() == ".json" and path.is_file() and bool(_COCO_OPENING.search(opening(path)))


def read_coco(path: Path) -> Coco:
    """Sort the annotations by image. Raises InputError if the file is not COCO, or contradicts itself."""
    content = read_json_as(_File, path, "COCO JSON", "Export it again.")
    _check_ids(content, path)
    # CVAT calls every mask that was painted with its brush a crowd. True crowds are the exception in a file.
    marked_as_crowds = sum(bool(annotation.iscrowd) for annotation in content.annotations)
    crowds_are_objects = marked_as_crowds > len(content.annotations) / 2

    name_of = {image.id: image.file_name for image in content.images}
    objects: dict[str, list[_Annotation]] = defaultdict(list)
    crowds: dict[str, list[_Annotation]] = defaultdict(list)
    for annotation in content.annotations:
        is_crowd = annotation.iscrowd and not crowds_are_objects
        (crowds if is_crowd else objects)[name_of[annotation.image_id]].append(annotation)
    listings = defaultdict(list)
    for image in content.images:
        listings[image.file_name].append(image)
    for name, entries in listings.items():
        if len({(entry.height, entry.width) for entry in entries if entry.height and entry.width}) > 1:
            raise InputError(f"{path}: lists {name} with different sizes, so two images share that name. Rename one.")
    images = [
        CocoImage(path, name, (first.height, first.width), objects[name], crowds[name], bool(others))
        for name, (first, *others) in listings.items()
    ]

    warnings = []
    if repeated := [image.file_name for image in images if image.is_listed_again]:
        warnings.append(
            f"{len(repeated)} image(s), such as {repeated[0]}, are listed twice or more. Each object is learned once."
        )
    if crowds_are_objects:
        warnings.append("most annotations have iscrowd 1, as CVAT writes painted masks, so each counts as one object.")
    elif marked_as_crowds:
        warnings.append(
            f"{marked_as_crowds} crowd region(s) count as unlabelled. If they are single objects, set iscrowd to 0."
        )
    if len(categories := {annotation.category_id for image in images for annotation in image.objects}) > 1:
        warnings.append(f"its {len(categories)} categories are all learned as one kind of object.")
    if empty := sum(not image.objects and not image.crowds for image in images):
        warnings.append(f"{empty} image(s) have no annotation, so they are learned as background.")
    return Coco(images, [f"{path}: {warning}" for warning in warnings])


def _check_ids(content: _File, path: Path) -> None:
    uses = defaultdict(set)
    for image in content.images:
        uses[image.id].add(image.file_name)
    for image_id, names in uses.items():
        if len(names) > 1:
            raise InputError(f"{path}: {len(names)} images have the id {image_id}. Give each an id of its own.")
    for annotation in content.annotations:
        if annotation.image_id not in uses:
            raise InputError(f"{path}: has annotations for the image id {annotation.image_id}, but no such image.")


def _not_among(known: LabelStack, patches: Iterable[Patch]) -> Iterator[Patch]:
    """The patches that match none of the `known` objects."""
    areas = sizes(known)
    for patch in patches:
        shared = np.bincount(known[:, *patch.box][:, patch.mask].ravel(), minlength=len(areas) + 1)[1:]
        if not (shared >= _SAME_OBJECT_SHARE * np.minimum(areas, np.count_nonzero(patch.mask))).any():
            yield patch


def _segmentation(segmentation: Any, shape: tuple[int, ...]) -> Patch:
    """Raises ValueError with a clause that says what is wrong."""
    match segmentation:
        case {"size": list(size)} if tuple(_whole_numbers(size)) != shape:
            raise ValueError(f"its size differs from the image's {shape}")
        case {"counts": str(text)}:
            return patch_from_runs(decompressed(text), shape)
        case {"counts": list(runs)}:
            return patch_from_runs(_whole_numbers(runs), shape)
        case None | [] | [[]]:
            raise ValueError("it is a box or a point, with no segmentation")
        case [list(), *_]:
            return _polygons(segmentation, shape)
        case [int() | float(), *_]:  # one polygon, without the list around it
            return _polygons([segmentation], shape)
    raise ValueError("its segmentation is neither polygons nor run lengths")


def _whole_numbers(values: list[Any]) -> list[int]:
    try:
        return _WHOLE_NUMBERS.validate_python(values)
    except ValidationError:
        raise ValueError("its size or its run lengths are not whole numbers") from None


def _polygons(polygons: list[Any], shape: tuple[int, ...]) -> Patch:
    """Each polygon is a flat list: x, y, x, y and so on."""
    shapes = []
    for numbers in polygons:
        is_paired = isinstance(numbers, list) and len(numbers) % 2 == 0
        ring = as_ring(list(zip(numbers[::2], numbers[1::2], strict=True))) if is_paired else None
        if ring is None:
            raise ValueError("its coordinates are not pairs of numbers in pixels")
        shapes.append([ring])
    patch = filled(shapes, shape)
    if patch is None:
        raise ValueError("it covers no pixel of the image")
    return patch
