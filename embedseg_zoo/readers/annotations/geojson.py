"""Read GeoJSON, as QuPath exports it, as objects. Coordinates are in pixels, from the image's top left corner."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.objects.instances import LabelStack
from embedseg_zoo.readers.annotations.json_files import opening, read_json
from embedseg_zoo.readers.annotations.notes import Note, note_lines_and_points
from embedseg_zoo.readers.annotations.patches import Patch, as_ring, filled, joined, layers_of
from embedseg_zoo.readers.annotations.polygons import Ring

# QuPath ignores each class whose name ends so. One of them marks the area that was worked on.
IGNORED_ENDING, REGION_CLASS = "*", "region*"
# An annotation around so many objects, and so many times as large as the median one, is a region too.
LEAST_OBJECTS_IN_REGION = 3
LEAST_REGION_RATIO = 10

_GEOJSON_OPENING = re.compile(r'"(FeatureCollection|Feature|coordinates)"|\A\s*\[\s*\]\s*\Z')
_LINES_AND_POINTS = ("Point", "MultiPoint", "LineString", "MultiLineString")


@dataclass(frozen=True, eq=False)
class _Feature:
    """One outline on one plane. `source` is what messages call it."""

    source: str
    polygons: list[list[Ring]]  # each is an outline, and then its holes
    t: int
    z: int
    name: str
    classes: tuple[str, ...]  # in lower case; a derived class such as "Tumor: Positive" has several
    is_detection: bool
    has_lines_or_points: bool

    @property
    def is_ignored(self) -> bool:
        return REGION_CLASS not in self.classes and any(name.endswith(IGNORED_ENDING) for name in self.classes)


def is_geojson(path: Path) -> bool:
    """Whether the file is GeoJSON by its extension or, if that is `.json`, by its first words."""
    suffix = path.suffix.lower()
    return suffix == ".geojson" or (suffix == ".json" and bool(_GEOJSON_OPENING.search(opening(path))))


def geojson_spans_planes(path: Path) -> bool:
    """Whether any outline lies beyond the first plane of a stack."""
    return any(feature.t or feature.z for feature in _features(path) if feature.polygons)


def read_geojson(path: Path, shape: tuple[int, ...], note: Note) -> LabelStack:
    """One object for each feature. In a stack, features on different planes that share a name are one object.

    Features of an ignored class are unlabelled. If there are regions, so is everything outside them.
    """
    with reading(path):
        features = _features(path)
        patches = {feature: _patch(feature, shape) for feature in features if feature.polygons}
        skipped = [f"feature {number}" for number, feature in enumerate(features, 1) if feature.has_lines_or_points]
        note_lines_and_points(path, skipped, len(patches), note)
        ignored = [patches.pop(feature) for feature in list(patches) if feature.is_ignored]
        if ignored:
            note("Outlines of a class that QuPath ignores, whose name ends in *, are unlabelled and not objects.")
        regions = [patches.pop(feature) for feature in _regions(patches)]
        if regions:
            ignored.append(_outside(regions, shape))
        return layers_of(map(joined, _grouped_by_name(patches)), shape, ignored)


def _features(path: Path) -> list[_Feature]:
    """From a FeatureCollection, a bare list, or one feature alone."""
    content = read_json(path)
    entries = content.get("features", [content]) if isinstance(content, dict) else content
    if not isinstance(entries, list):
        raise InputError(f"{path}: holds no list of features, so it is not GeoJSON. Export it again.")
    return [_feature(entry, f"{path}: feature {number}") for number, entry in enumerate(entries, 1)]


def _feature(entry: Any, source: str) -> _Feature:
    if not isinstance(entry, dict):
        raise InputError(f"{source} is not a GeoJSON feature. Export the file again.")
    geometry = entry.get("geometry", entry)  # a geometry may stand alone
    properties = _member(entry, "properties")
    plane = _member(geometry, "plane")
    t, z = plane.get("t", 0), plane.get("z", 0)
    if not all(isinstance(index, int | float) and index % 1 == 0 for index in (t, z)):
        raise InputError(f"{source} has a plane that is not a whole number. Export the file again.")
    parts = [] if geometry is None else list(_polygons(geometry, source))
    return _Feature(
        source=source,
        polygons=[rings for rings in parts if rings],
        t=int(t),
        z=int(z),
        name=str(properties.get("name") or ""),
        classes=_classes(properties.get("classification")),
        is_detection=properties.get("objectType") in ("detection", "cell"),
        has_lines_or_points=not all(parts),
    )


def _classes(classification: Any) -> tuple[str, ...]:
    """QuPath writes a derived class as a list of names, or in its early versions as one name with colons."""
    if isinstance(classification, dict):
        classification = classification.get("names") or classification.get("name")
    names = classification if isinstance(classification, list) else [classification or ""]
    return tuple(part.strip().lower() for name in names for part in str(name).split(":"))


def _member(parent: Any, key: str) -> dict[str, Any]:
    """The JSON object under `key`, or an empty one."""
    member = parent.get(key) if isinstance(parent, dict) else None
    return member if isinstance(member, dict) else {}


def _polygons(geometry: Any, source: str) -> Iterator[list[Ring]]:
    """The rings of each part. A line or a point has none."""
    match geometry:
        case {"type": "Polygon", "coordinates": list(rings)}:
            if rings:
                yield [_ring(corners, source) for corners in rings]
        case {"type": "MultiPolygon", "coordinates": list(parts)}:
            for rings in parts:
                yield from _polygons({"type": "Polygon", "coordinates": rings}, source)
        case {"type": "GeometryCollection", "geometries": list(parts)}:
            for part in parts:
                yield from _polygons(part, source)
        case {"type": kind} if kind in _LINES_AND_POINTS:
            yield []
        case _:
            raise InputError(f'{source} is no "Polygon" or "MultiPolygon" with "coordinates". Export it as GeoJSON.')


def _ring(corners: Any, source: str) -> Ring:
    ring = as_ring(corners)
    if ring is None:
        raise InputError(f"{source} has coordinates that are not pairs of numbers in pixels. Export the file again.")
    return ring


def _patch(feature: _Feature, shape: tuple[int, ...]) -> Patch:
    patch = filled(feature.polygons, shape[-2:])
    if patch is None:
        raise InputError(
            f"{feature.source} lies outside its image of shape {shape}. "
            "Coordinates must be in pixels of this image, not of a slide that it was cut from."
        )
    stack_shape = shape[:-2]
    plane = (feature.t, feature.z) if len(stack_shape) == 2 else (feature.z or feature.t,)
    if not all(0 <= index < length for index, length in zip(plane, stack_shape or (1,), strict=True)):
        raise InputError(
            f"{feature.source} lies at z {feature.z} and t {feature.t}, on no plane of its image of shape {shape}."
        )
    return patch.on_plane(plane if stack_shape else ())


def _regions(patches: dict[_Feature, Patch]) -> list[_Feature]:
    """The features that mark where objects were labelled, such as the rectangle in which cells were detected."""
    if not patches:
        return []
    areas = {feature: np.count_nonzero(patch.mask) for feature, patch in patches.items()}
    least_area = LEAST_REGION_RATIO * np.median(list(areas.values()))
    small = [patch for feature, patch in patches.items() if areas[feature] < least_area]
    middles = np.array([[(side.start + side.stop - 1) // 2 for side in patch.box] for patch in small])

    def is_region(feature: _Feature) -> bool:
        if feature.is_detection or areas[feature] < least_area or not small:
            return REGION_CLASS in feature.classes
        box, mask = patches[feature]
        places = middles - [side.start for side in box]
        in_box = places[((places >= 0) & (places < mask.shape)).all(axis=1)]
        return REGION_CLASS in feature.classes or bool(mask[*in_box.T].sum() >= LEAST_OBJECTS_IN_REGION)

    return list(filter(is_region, patches))


def _outside(regions: list[Patch], shape: tuple[int, ...]) -> Patch:
    outside = np.ones(shape, bool)
    for box, mask in regions:
        outside[box] &= ~mask
    return Patch(tuple(slice(0, length) for length in shape), outside)


def _grouped_by_name(patches: dict[_Feature, Patch]) -> list[list[Patch]]:
    """The parts of each object. A name that stands twice on one plane, such as "nucleus", names no single object."""
    uses = Counter((feature.name, feature.t, feature.z) for feature in patches)
    common_names = {"", *(name for (name, _, _), count in uses.items() if count > 1)}
    objects: dict[str | _Feature, list[Patch]] = defaultdict(list)
    for feature, patch in patches.items():
        objects[feature if feature.name in common_names else feature.name].append(patch)
    return list(objects.values())
