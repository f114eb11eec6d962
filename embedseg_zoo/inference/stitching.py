"""Join the objects of a 2D model's slices into 3D objects, with only a few blocks in memory at a time."""

import logging
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.sparse import csr_array

from embedseg_zoo.inference.chains import REACH, Sections, find_objects
from embedseg_zoo.inference.contrast import section_contrast
from embedseg_zoo.inference.pieces import PieceFolder
from embedseg_zoo.inference.segment import Segmentation
from embedseg_zoo.objects.instances import shared_pixels
from embedseg_zoo.readers.axes import pixels

log = logging.getLogger(__name__)

# If slivers hold more than this share of the sections' pixels, the slices did not fit together.
DOUBTFUL_SLIVER_SHARE = 0.25


@dataclass(frozen=True)
class Stitched(Segmentation):
    """3D objects. A voxel whose neighbours above and below are in one object belongs to that object too.

    That mends a slice in which the model missed an object, broke it up, or merged it with the one beside it.
    """

    blocks_per_slice: int
    is_flat: NDArray[np.bool_]  # by id: whether the object lies in one slice, so that mending could wipe it out

    def part(self, number: int) -> NDArray[np.int32]:
        """The labels in one of the boxes."""
        labels = super().part(number)
        z_axis = self.axes.index("z")
        if not 0 < self.boxes[number][z_axis].start < self.shape[z_axis] - 1:
            return labels
        above = super().part(number - self.blocks_per_slice)
        below = super().part(number + self.blocks_per_slice)
        return np.where((above == below) & (above > 0) & ~self.is_flat[labels], above, labels)


def stitch(slices: Segmentation, image: xr.DataArray, folder: PieceFolder | None = None) -> Segmentation:
    """The 3D objects of an image's labels, made slice by slice. Each time point is a volume of its own."""
    *frames, depth, _, _ = slices.shape
    pieces_per_volume = len(slices.boxes) // math.prod(frames)
    blocks_per_slice = pieces_per_volume // depth

    object_of_section = np.zeros(slices.count + 1, np.int32)
    typical_depths, sliver_shares = [], []
    sections_before = count = 0
    for first in range(0, len(slices.boxes), pieces_per_volume):
        piece_numbers = np.arange(first, first + pieces_per_volume).reshape(depth, blocks_per_slice)
        objects = find_objects(_sections(slices, image, piece_numbers, sections_before))
        local_ids = objects.of_section
        section_ids = sections_before + 1 + np.arange(len(local_ids))
        object_of_section[section_ids] = np.where(local_ids > 0, count + local_ids, 0)
        sections_before += len(local_ids)
        count += int(local_ids.max(initial=0))
        typical_depths.append(objects.typical_depth)
        sliver_shares.append(objects.sliver_share)

    sizes = np.bincount(object_of_section[1:], slices.findings.sizes, count + 1).astype(np.float64)
    _warn_of_misfit(image.attrs["source"], max(typical_depths), max(sliver_shares))
    is_flat = np.bincount(object_of_section[1:], minlength=count + 1) == 1
    is_flat[0] = False
    ids = [object_of_section[table] for table in slices.ids]
    findings = slices.findings._replace(sizes=sizes[1:])
    weighted = np.bincount(object_of_section[1:], slices.confidence * slices.findings.sizes, count + 1)
    confidence = weighted[1:] / sizes[1:]
    mended = Stitched(
        slices.axes,
        slices.shape,
        count,
        slices.boxes,
        slices.pieces,
        ids,
        findings,
        confidence,
        blocks_per_slice,
        is_flat,
    )
    return mended.redrawn(mended.boxes, mended.region, folder)


def _sections(
    slices: Segmentation, image: xr.DataArray, piece_numbers: NDArray[np.intp], sections_before: int
) -> Sections:
    """The sections of the volume with these pieces (Z, blocks). Their ids in `slices` follow `sections_before`."""
    last_ids = [max(slices.ids[number].max() for number in numbers) for numbers in piece_numbers]
    slice_ends = np.maximum.accumulate([sections_before, *last_ids])
    z = np.repeat(np.arange(len(piece_numbers)), np.diff(slice_ends))

    overlaps = []
    for column in piece_numbers.T:
        recent: deque[NDArray[np.int32]] = deque(maxlen=REACH)
        for number in column:
            labels = slices.part(number)
            overlaps += [shared_pixels(earlier, labels) for earlier in recent]
            recent.append(labels)
    earlier_ids, later_ids, pixel_counts = np.concatenate([np.empty((3, 0), np.int64), *overlaps], axis=1)
    first_id = sections_before + 1
    # This adds up the pixels of a pair that lies in several blocks.
    shared = csr_array((pixel_counts, (earlier_ids - first_id, later_ids - first_id)), shape=(len(z), len(z)))

    def blocks() -> Iterator[tuple[NDArray[Any], NDArray[np.int32]]]:
        for number in piece_numbers.ravel().tolist():
            *frame, rows, columns = slices.boxes[number]
            plane = image.isel(dict(zip(slices.axes, (span.start for span in frame), strict=False)))
            yield pixels(plane, (rows, columns)), (slices.part(number) - sections_before).clip(0)[(0,) * len(frame)]

    area = slices.findings.sizes[sections_before : slice_ends[-1]]
    return Sections(z, area, section_contrast(blocks(), area), shared)


def _warn_of_misfit(source: str, typical_depth: float, sliver_share: float) -> None:
    if typical_depth == 1:
        log.warning(
            "%s: most objects do not go on in the next slice, so --stitch joined few. "
            "Are the slices far apart, shifted against each other, or not in order?",
            source,
        )
    elif sliver_share > DOUBTFUL_SLIVER_SHARE:
        log.warning(
            "%s: --stitch dropped %.0f%% of what the model found, as too thin or small beside the other objects. "
            "Look at the result without --stitch, and try another --scale.",
            source,
            100 * sliver_share,
        )
