"""Write labels, piece by piece, as a TIFF for Fiji or as OME-Zarr."""

import math
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.objects.instances import Box
from embedseg_zoo.storage.atomic import replacing

Parts = Iterable[tuple[Box, NDArray[Any]]]


@dataclass(frozen=True)
class Layout:
    """`axes` is a subsequence of tzyx; `spacing` and `origin` are in µm, where known."""

    axes: str
    shape: tuple[int, ...]
    count: int
    spacing: dict[str, float]
    origin: dict[str, float]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype("<u2" if self.count < 2**16 else "<u4")


def write_tiff(path: Path, layout: Layout, parts: Parts) -> None:
    """Uncompressed and contiguous, which ImageJ opens fastest, and which can be filled in any order."""
    spacing, shape, dtype = layout.spacing, layout.shape, layout.dtype
    calibrated = "x" in spacing and "y" in spacing
    more: dict[str, Any] = {"min": 0, "max": max(layout.count, 1)}
    if calibrated:
        more["unit"] = "um"
        if "z" in layout.axes:
            more |= {"spacing": spacing["z"]} if "z" in spacing else {"zunit": "pixel"}
    size = math.prod(shape) * dtype.itemsize
    with replacing(path) as temporary:
        if size > shutil.disk_usage(path.parent).free:
            raise InputError(f"{path}: needs {size:,} bytes, but the disk is full. Free some space.")
        # tifffile's own ImageJ mode refuses 32-bit integers, which ImageJ does read.
        start, _ = tifffile.imwrite(
            temporary,
            shape=shape,
            dtype=dtype,
            byteorder="<",
            bigtiff=size > 2**32 - 2**25,
            photometric="minisblack",
            description=tifffile.imagej_description(shape, axes=layout.axes.upper(), **more),
            metadata=None,
            resolution=(1 / spacing["x"], 1 / spacing["y"]) if calibrated else None,
            resolutionunit="NONE",
            returnoffset=True,
        )
        with temporary.open("rb+") as file:
            for box, part in parts:
                part = np.ascontiguousarray(part, dtype)
                # Each run is a row of the part, or a whole plane of it if it has the image's width.
                lead = part.ndim - (2 if part.shape[-1] == shape[-1] else 1)
                corner = int(np.ravel_multi_index([s.start for s in box], shape))
                steps = [math.prod(shape[axis + 1 :]) for axis in range(lead)]
                for index in np.ndindex(part.shape[:lead]):
                    file.seek(start + (corner + sum(i * n for i, n in zip(index, steps, strict=True))) * dtype.itemsize)
                    file.write(part[index].data)


def write_zarr(path: Path, layout: Layout, parts: Parts, version: str) -> None:
    """An NGFF `version` label image, with levels halved in y and x down to about 1024 pixels."""
    import zarr

    axes = layout.axes
    levels = 1 + max(0, math.ceil(math.log2(max(layout.shape[-2:]) / 1024)))
    factors = [[2**level if axis in "yx" else 1 for axis in axes] for level in range(levels)]
    datasets = []
    for level, factor in enumerate(factors):
        scale = [layout.spacing.get(axis, 1.0) * f for axis, f in zip(axes, factor, strict=True)]
        steps: list[dict[str, Any]] = [{"type": "scale", "scale": scale}]
        if any(layout.origin.values()):
            steps.append({"type": "translation", "translation": [layout.origin.get(axis, 0.0) for axis in axes]})
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    described = [
        {"name": axis, "type": "time" if axis == "t" else "space"}
        | ({"unit": "micrometer"} if axis in layout.spacing else {})
        for axis in axes
    ]
    stamp, old = {"version": version}, version == "0.4"
    ome = {
        "multiscales": [
            {"name": "labels", "axes": described, "datasets": datasets, "type": "nearest"} | (stamp if old else {})
        ],
        "image-label": stamp,
    }
    edge = {"t": 1, "z": 32, "y": 256, "x": 256} if "z" in axes else {"t": 1, "y": 1024, "x": 1024}
    with replacing(path) as temporary:
        group: Any = zarr.create_group(temporary, zarr_format=2 if old else 3)
        group.attrs.update(ome if old else {"ome": stamp | ome})
        naming = {"chunk_key_encoding": {"name": "v2", "separator": "/"}} if old else {"dimension_names": list(axes)}
        arrays = []
        for level, factor in enumerate(factors):
            shape = [-(-n // f) for n, f in zip(layout.shape, factor, strict=True)]
            chunks = [min(n, edge[axis]) for n, axis in zip(shape, axes, strict=True)]
            arrays.append(
                group.create_array(str(level), shape=shape, dtype=layout.dtype, chunks=chunks, fill_value=0, **naming)
            )
        for box, part in parts:
            for array, factor in zip(arrays, factors, strict=True):
                target = tuple(slice(-(-s.start // f), -(-s.stop // f)) for s, f in zip(box, factor, strict=True))
                array[target] = part[tuple(slice(-s.start % f, None, f) for s, f in zip(box, factor, strict=True))]
