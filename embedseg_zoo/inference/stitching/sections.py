"""Measure the sections of one volume, with only a few tiles in memory at a time."""

from collections import deque
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.sparse import csr_array

from embedseg_zoo.inference.segment import Segmentation
from embedseg_zoo.objects.instances import shared_pixels
from embedseg_zoo.readers.metadata.axes import pixels

# How many slices apart linked sections may lie: one slice between them may have missed the object.
REACH = 2
# Brightness counts only if this share of the sections' pixels agree on whether a section is brighter than its rim.
LEAST_AGREEMENT = 0.75
# No section counts as fainter than this share of the mean one, so that ratios of contrasts exist.
FAINTEST = 1e-3


@dataclass(frozen=True)
class Sections:
    """The N sections of a volume, counted from 0 in the order of their slices."""

    slice_count: int
    z: NDArray[np.intp]  # (N,)
    area: NDArray[np.float64]  # (N,) in pixels
    confidence: NDArray[np.float64]  # (N,)
    contrast: NDArray[np.float64]  # (N,) above 0, in any unit
    shared: csr_array  # (N, N): the pixels that a section has in common with a later one, within `REACH`


def measure_sections(
    slices: Segmentation, image: xr.DataArray, tile_numbers: NDArray[np.intp], ids_before: int
) -> Sections:
    """The sections of the volume with these tiles (Z, tiles). Their ids in `slices` follow `ids_before`."""
    last_ids = [max(slices.ids[number].max() for number in numbers) for numbers in tile_numbers]
    slice_ends = np.maximum.accumulate([ids_before, *last_ids])
    z = np.repeat(np.arange(len(tile_numbers)), np.diff(slice_ends))
    ours = slice(ids_before, slice_ends[-1])
    area = slices.findings.sizes[ours]
    contrast = _contrast(_above_rim(slices, image, tile_numbers, ids_before, area), area)
    shared = _shared(slices, tile_numbers, ids_before, len(z))
    return Sections(len(tile_numbers), z, area, slices.confidence[ours], contrast, shared)


def _shared(slices: Segmentation, tile_numbers: NDArray[np.intp], ids_before: int, count: int) -> csr_array:
    overlaps = [np.empty((3, 0), np.int64)]
    for column in tile_numbers.T:
        recent: deque[NDArray[np.int32]] = deque(maxlen=REACH)
        for number in column:
            labels = slices.part(number)
            overlaps += [shared_pixels(earlier, labels) for earlier in recent]
            recent.append(labels)
    earlier_ids, later_ids, pixel_counts = np.concatenate(overlaps, axis=1)
    first_id = ids_before + 1
    # This adds up the pixels of a pair that lies in several tiles.
    return csr_array((pixel_counts, (earlier_ids - first_id, later_ids - first_id)), shape=(count, count))


def _above_rim(
    slices: Segmentation,
    image: xr.DataArray,
    tile_numbers: NDArray[np.intp],
    ids_before: int,
    area: NDArray[np.float64],
) -> NDArray[np.float64]:
    """How much brighter each section is than the pixels beside it, in the first channel. NaN if there are none.

    The rim serves where the background would not: between packed cells there is none, and a membrane is bright.
    """
    first_channel = image.isel(c=0, missing_dims="ignore")
    inside, rim, rim_length = np.zeros((3, 1 + len(area)))
    for number in tile_numbers.ravel().tolist():
        *frame, rows, columns = slices.boxes[number]
        height, width = rows.stop - rows.start, columns.stop - columns.start
        # One more row and column hold the pairs of neighbours that span two tiles.
        wider = [
            slice(span.start, min(span.stop + 1, size))
            for span, size in zip((rows, columns), slices.shape[-2:], strict=True)
        ]
        ids = (slices.region((*frame, *wider))[(0,) * len(frame)] - ids_before).clip(0)
        plane = first_channel.isel(dict(zip(slices.axes, (span.start for span in frame), strict=False)))
        values = np.nan_to_num(pixels(plane, wider)[0].astype(np.float64), posinf=0, neginf=0)

        np.add.at(inside, ids[:height, :width].ravel(), values[:height, :width].ravel())
        for lines, light in ((ids[:height], values[:height]), (ids.T[:width], values.T[:width])):
            line, place = np.nonzero(lines[:, :-1] != lines[:, 1:])
            for own, beside in ((place, place + 1), (place + 1, place)):
                np.add.at(rim, lines[line, own], light[line, beside])
                np.add.at(rim_length, lines[line, own], 1)
    return inside[1:] / area - rim[1:] / np.where(rim_length[1:], rim_length[1:], np.nan)


def _contrast(above_rim: NDArray[np.float64], area: NDArray[np.float64]) -> NDArray[np.float64]:
    """Positive for the volume's usual polarity. Where it has none, brightness says nothing, and all get the same."""
    for signed in (above_rim, -above_rim):
        agrees = signed > 0
        if area[agrees].sum() > LEAST_AGREEMENT * area.sum():
            relative = signed / np.average(signed[agrees], weights=area[agrees])
            contrast: NDArray[np.float64] = np.nan_to_num(relative, nan=1).clip(FAINTEST)
            return contrast
    return np.ones(len(area))
