"""The table of one image's objects."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.objects.instances import Box
from embedseg_zoo.writers.layout import Layout, Parts
from embedseg_zoo.writers.measuring import shapes
from embedseg_zoo.writers.measuring.intensities import Intensities
from embedseg_zoo.writers.runs import Runs, whole_objects
from embedseg_zoo.writers.table import SIZE_COLUMN, Table


def object_table(
    layout: Layout,
    labels: Parts,
    image: xr.DataArray,
    ndim: int,
    *,
    confidence: NDArray[Any] | None = None,
    nuclei: Parts | None = None,
    nucleus_counts: NDArray[Any] | None = None,
) -> Table:
    """A row for each object of `ndim` dimensions, with its intensities in `image`, which may be unread.

    `labels` and `nuclei` are gone through twice, and have the same boxes. Each nucleus has its cell's id.
    `confidence` and `nucleus_counts` have an entry for each id; without the latter, a nucleus is a connected piece.
    Lengths are in µm if every pixel size is known, or else in pixels; the column `unit` says which.
    """
    spatial = layout.axes[-ndim:]
    calibrated = all(axis in layout.spacing for axis in spatial)
    steps = {axis: layout.spacing[axis] if calibrated else 1.0 for axis in spatial}
    geometry = _geometry(layout, labels, steps)
    rows = geometry["id"] - 1
    whole, compartments = _intensities(layout, labels, image, nuclei)

    # The columns that every version has had come first, and keep their places.
    shape_titles = list(geometry)[list(geometry).index(SIZE_COLUMN[ndim]) + 1 :]
    shape_columns = {title: geometry.pop(title) for title in shape_titles}
    table = geometry | {"unit": np.full(len(rows), "um" if calibrated else "pixel")}
    table |= _intensity_columns(whole, rows) | shape_columns
    if confidence is not None:
        table["confidence"] = np.asarray(confidence, float)[rows]
    if nuclei is not None:
        table["nucleus_count"] = (count_pieces(layout, nuclei) if nucleus_counts is None else nucleus_counts)[rows]
    for name, intensities in compartments.items():
        columns = {SIZE_COLUMN[ndim]: intensities.sizes[rows] * math.prod(steps.values())}
        table |= {
            f"{name}_{title}": column for title, column in (columns | _intensity_columns(intensities, rows)).items()
        }
    return table


def count_pieces(layout: Layout, labels: Parts) -> NDArray[np.int64]:
    """The number of connected pieces of each id."""
    counts = np.zeros(layout.count, np.int64)
    for runs in whole_objects(layout.shape, labels):
        counts[runs.ids - 1] = shapes.piece_counts(runs)
    return counts


def _geometry(layout: Layout, labels: Parts, steps: dict[str, float]) -> Table:
    batches = defaultdict(list)
    for runs in whole_objects(layout.shape, labels):
        for title, column in _geometry_of_batch(layout, runs, steps):
            batches[title].append(column)
    if batches:
        return {title: np.concatenate(columns) for title, columns in batches.items()}
    # An empty table has the same columns, of the same types.
    one_pixel = Runs(np.array([1]), np.array([0]), np.array([1]), tuple(length + 1 for length in layout.shape))
    return {title: column[:0] for title, column in _geometry_of_batch(layout, one_pixel, steps)}


def _geometry_of_batch(layout: Layout, runs: Runs, steps: dict[str, float]) -> Iterator[tuple[str, NDArray[Any]]]:
    yield "id", runs.ids
    for axis, name, centre in zip(layout.axes, layout.specimen_axes, shapes.centres(runs), strict=True):
        yield (f"centre_{name}", centre * steps[axis]) if axis in steps else (name, centre.round().astype(np.int64))
    yield SIZE_COLUMN[len(steps)], shapes.sizes(runs) * float(math.prod(steps.values()))
    if len(steps) == 2:
        step = steps["y"], steps["x"]
        yield "perimeter", shapes.perimeters(runs, step)
        yield from zip(("major_axis_length", "minor_axis_length"), shapes.axis_lengths(runs, step), strict=True)
        yield "solidity", shapes.solidities(runs)
    yield "touches_edge", shapes.touch_edge(runs, len(steps))


def _intensities(
    layout: Layout, labels: Parts, image: xr.DataArray, nuclei: Parts | None
) -> tuple[Intensities, dict[str, Intensities]]:
    """Those of the whole objects, and of each of their compartments by its name."""
    form = image.sizes.get("c", 1), layout.count
    whole = Intensities(*form)
    if nuclei is None:
        for box, part in labels:
            if part.any():
                whole.add(part, _pixels(image, layout.axes, box))
        return whole, {}
    nucleus, cytoplasm = Intensities(*form), Intensities(*form)
    for (box, part), (_, nuclear_part) in zip(labels, nuclei, strict=True):
        pixels = _pixels(image, layout.axes, box)
        whole.add(part, pixels)
        nucleus.add(nuclear_part, pixels)
        cytoplasm.add(np.where(nuclear_part > 0, 0, part), pixels)
    return whole, {"nucleus": nucleus, "cytoplasm": cytoplasm}


def _pixels(image: xr.DataArray, axes: str, box: Box) -> NDArray[Any]:
    """As (channels, pixels)."""
    region = image.variable.isel(dict(zip(axes, box, strict=True))).compute()
    return region.transpose(..., *axes).values.reshape(image.sizes.get("c", 1), -1)


def _intensity_columns(intensities: Intensities, rows: NDArray[Any]) -> Table:
    return {
        f"{statistic}_intensity" + (f"_{channel}" if len(channels) > 1 else ""): values[rows]
        for statistic, channels in intensities.statistics().items()
        for channel, values in enumerate(channels)
    }
