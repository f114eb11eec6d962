"""Write outlines as GeoJSON, which QuPath imports as detections."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from embedseg_zoo.storage.atomic import replacing
from embedseg_zoo.writers.outlines import Outline, Ring

_DEFAULT_PLANE = {"c": -1, "z": 0, "t": 0}  # to QuPath, channel -1 is all channels
_ENCODER = json.JSONEncoder(check_circular=False)


def write_geojson(path: Path, outlines: Iterable[Outline]) -> None:
    """One feature on each line, so that the collection is never whole in memory."""
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for number, outline in enumerate(outlines):
            file.write(",\n" if number else "\n")
            file.write(_ENCODER.encode(_feature(outline)))
        file.write("\n]}\n")


def _feature(outline: Outline) -> dict[str, Any]:
    polygons = [[_closed(ring) for ring in polygon] for polygon in outline.polygons]
    geometry: dict[str, Any] = {"type": "MultiPolygon", "coordinates": polygons}
    if len(polygons) == 1:
        geometry = {"type": "Polygon", "coordinates": polygons[0]}
    if outline.plane:
        geometry["plane"] = _DEFAULT_PLANE | outline.plane
    return {"type": "Feature", "geometry": geometry, "properties": {"objectType": "detection", "name": str(outline.id)}}


def _closed(ring: Ring) -> list[list[int]]:
    corners: list[list[int]] = ring.tolist()
    return [*corners, corners[0]]
