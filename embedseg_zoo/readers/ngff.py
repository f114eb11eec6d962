"""Zarr arrays and OME-Zarr images (NGFF 0.4 and 0.5)."""

from pathlib import Path
from typing import Any

import numpy as np

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.stored import Stored, axis_letters, check_at_once, microns


def open_zarr(path: Path) -> Stored:
    """The array, or an OME-Zarr image's finest level."""
    import zarr

    node: Any = zarr.open(path, mode="r")
    if isinstance(node, zarr.Group) and "bioformats2raw.layout" in _ome(node) and "1" not in node:
        node = node["0"]
    spacing: dict[str, float] = {}
    origin: dict[str, float] = {}
    if isinstance(node, zarr.Group):
        if not _ome(node).get("multiscales"):
            raise InputError(f"{path}: a Zarr group, but not one OME-Zarr image. Give the path of an image in it.")
        image = _ome(node)["multiscales"][0]
        level = image["datasets"][0]
        node = node[level["path"]]
        described = [axis if isinstance(axis, dict) else {"name": axis} for axis in image.get("axes", "tczyx")]
        names: Any = [{"time": "t", "channel": "c"}.get(axis.get("type", ""), axis["name"]) for axis in described]
        scale, shift = np.ones(node.ndim), np.zeros(node.ndim)
        for step in level.get("coordinateTransformations", []) + image.get("coordinateTransformations", []):
            scale, shift = (scale * step.get("scale", 1), shift * step.get("scale", 1) + step.get("translation", 0))
        letters = axis_letters(names)
        spacing = microns({a: (scale[i], described[i].get("unit")) for i, a in enumerate(letters)})
        origin = {a: float(shift[i] * spacing[a] / scale[i]) for i, a in enumerate(letters) if a in spacing}
    else:
        names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    check_at_once(path, node.chunks, node.dtype.itemsize)
    axes = axis_letters([str(name) for name in names or "?" * node.ndim])
    return Stored(node.shape, node.dtype, axes, lambda key: np.asarray(node[key]), spacing, origin=origin)


def _ome(group: Any) -> Any:
    return group.attrs.get("ome", group.attrs)
