"""Measure objects, and write them as CSV."""

import csv
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.storage.atomic import replacing
from embedseg_zoo.writers.labels import Layout, Parts


@dataclass(frozen=True)
class Objects:
    """In pixels; the last axis runs over ids from 1."""

    size: NDArray[Any]
    centre: NDArray[Any]  # (axes, K)
    start: NDArray[Any]  # (axes, K)
    stop: NDArray[Any]  # (axes, K)
    intensity: NDArray[Any]  # (channels, K)


def measure(layout: Layout, parts: Parts, image: xr.DataArray) -> Objects:
    count, ndim, channels = layout.count, len(layout.axes), image.sizes.get("c", 1)
    size, position = np.zeros(count, np.int64), np.zeros((ndim, count))
    start, stop = np.full((ndim, count), max(layout.shape)), np.zeros((ndim, count), int)
    light, lit = np.zeros((2, channels, count))
    for box, part in parts:
        where = np.nonzero(part)
        ids = part[where] - 1
        np.add.at(size, ids, 1)
        for axis, along in enumerate(where):
            along = along + box[axis].start
            np.add.at(position[axis], ids, along.astype(float))
            np.minimum.at(start[axis], ids, along)
            np.maximum.at(stop[axis], ids, along + 1)
        region = image.isel(dict(zip(layout.axes, box, strict=True))).compute().transpose(..., *layout.axes)
        for channel, values in enumerate(region.values.reshape(channels, *part.shape)):
            values = values[where].astype(float)
            sound = np.isfinite(values)
            np.add.at(light[channel], ids[sound], values[sound])
            np.add.at(lit[channel], ids[sound], 1.0)
    return Objects(size, position / size, start, stop, np.where(lit > 0, light / np.maximum(lit, 1), np.nan))


def write_csv(path: Path, name: str, layout: Layout, objects: Objects, ndim: int) -> None:
    """Lengths are in µm if the file gave every pixel size, or else in pixels; `unit` says which."""
    spatial = layout.axes[-ndim:]
    known = all(axis in layout.spacing for axis in spatial)
    unit = {axis: layout.spacing[axis] if known else 1 for axis in spatial}
    columns: dict[str, Any] = {"id": np.arange(1, layout.count + 1)}
    for axis, centre in zip(layout.axes, objects.centre, strict=True):
        if axis in spatial:
            columns[f"centre_{axis}"] = (centre * unit[axis]).round(6)
        else:
            columns[axis] = centre.round().astype(int)
    columns["area" if ndim == 2 else "volume"] = [float(f"{n * math.prod(unit.values()):.9g}") for n in objects.size]
    columns["unit"] = ["um" if known else "pixel"] * layout.count
    for channel, values in enumerate(objects.intensity):
        columns["mean_intensity" + (f"_{channel}" if len(objects.intensity) > 1 else "")] = [f"{v:.7g}" for v in values]
    # A spreadsheet would run a name that starts like a formula.
    columns["file"] = ["'" + name if name.lstrip()[:1] in "=+-@" or name[0] in "\t\r\n" else name] * layout.count
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))
