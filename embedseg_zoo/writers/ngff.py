"""Write labels, piece by piece, as an OME-Zarr label image."""

import math
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from embedseg_zoo.objects.instances import Box
from embedseg_zoo.storage.atomic import replacing
from embedseg_zoo.writers.layout import Layout, Parts

_COARSEST_SIDE = 1024  # pixels; about what a viewer shows at once
_PLANE_CHUNK = {"t": 1, "y": 1024, "x": 1024}
_VOLUME_CHUNK = {"t": 1, "z": 32, "y": 256, "x": 256}

# By how much a level of the pyramid is thinned out along each axis.
Thinning = list[int]


def write_zarr(path: Path, layout: Layout, parts: Parts, version: str) -> None:
    """An NGFF `version` ("0.4" or "0.5") label image, with levels halved in y and x down to about 1024 pixels."""
    import zarr

    halvings = max(0, math.ceil(math.log2(max(layout.shape[-2:]) / _COARSEST_SIDE)))
    levels = [[2**level if axis in "yx" else 1 for axis in layout.axes] for level in range(halvings + 1)]
    with replacing(path) as temporary:
        group: Any = zarr.create_group(temporary, zarr_format=2 if version == "0.4" else 3)
        group.attrs.update(_metadata(layout, levels, version))
        arrays = [_create_level(group, str(number), layout, level, version) for number, level in enumerate(levels)]
        for box, part in parts:
            for array, thinning in zip(arrays, levels, strict=True):
                _write_thinned(array, box, part, thinning)


def _metadata(layout: Layout, levels: list[Thinning], version: str) -> dict[str, Any]:
    steps = layout.spacing | ({"t": layout.frame_interval} if layout.frame_interval else {})
    axes = []
    for axis, name in zip(layout.axes, layout.specimen_axes, strict=True):
        kind, unit = ("time", "second") if axis == "t" else ("space", "micrometer")
        axes.append({"name": name, "type": kind} | ({"unit": unit} if axis in steps else {}))
    datasets = []
    for number, thinning in enumerate(levels):
        scale = [steps.get(axis, 1.0) * factor for axis, factor in zip(layout.axes, thinning, strict=True)]
        transformations: list[dict[str, Any]] = [{"type": "scale", "scale": scale}]
        if any(layout.origin.values()):
            shift = [layout.origin.get(axis, 0.0) for axis in layout.axes]
            transformations.append({"type": "translation", "translation": shift})
        datasets.append({"path": str(number), "coordinateTransformations": transformations})
    pyramid = {"name": "labels", "axes": axes, "datasets": datasets, "type": "nearest"}
    stamp = {"version": version}
    if version == "0.4":
        return {"multiscales": [pyramid | stamp], "image-label": stamp}
    return {"ome": {**stamp, "multiscales": [pyramid], "image-label": stamp}}


def _create_level(group: Any, name: str, layout: Layout, thinning: Thinning, version: str) -> Any:
    shape = [math.ceil(length / factor) for length, factor in zip(layout.shape, thinning, strict=True)]
    chunk = _VOLUME_CHUNK if "z" in layout.axes else _PLANE_CHUNK
    chunks = [min(length, chunk[axis]) for length, axis in zip(shape, layout.axes, strict=True)]
    options: dict[str, Any] = {"dimension_names": list(layout.specimen_axes)}
    if version == "0.4":
        options = {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
    return group.create_array(name, shape=shape, dtype=layout.dtype, chunks=chunks, fill_value=0, **options)


def _write_thinned(array: Any, box: Box, part: NDArray[Any], thinning: Thinning) -> None:
    """A level holds the pixels whose index in the whole image is a multiple of its factor."""
    target, source = [], []
    for side, factor in zip(box, thinning, strict=True):
        first = math.ceil(side.start / factor)
        target.append(slice(first, math.ceil(side.stop / factor)))
        source.append(slice(first * factor - side.start, None, factor))
    array[tuple(target)] = part[tuple(source)]
