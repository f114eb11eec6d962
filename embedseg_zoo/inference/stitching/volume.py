"""Give the sections of each volume the ids of their 3D objects, and mend single bad slices."""

import logging
import math
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.inference.segment import Segmentation
from embedseg_zoo.inference.stitching.linking import Linked, link_sections
from embedseg_zoo.inference.stitching.sections import measure_sections
from embedseg_zoo.inference.tiling.tile_folder import TileFolder
from embedseg_zoo.objects.instances import Box

log = logging.getLogger(__name__)

# If more than this share of the objects were dropped for having a lone sure section, they may well have been real.
DOUBTFUL_LONE_SHARE = 1 / 3


def stitch(
    slices: Segmentation, image: xr.DataArray, folder: TileFolder | None = None, least_confidence: float = 0
) -> Segmentation:
    """The 3D objects of an image's labels. Each time point is a volume of its own.

    Args:
        slices: The labels, made slice by slice. They should hold doubtful sections too, because an object fades
            towards its ends.
        image: The channels that the model saw.
        folder: Where the tiles of the result wait.
        least_confidence: An object's confidence is that of its best section, and must be above this.
    """
    *frames, depth, _, _ = slices.shape
    tile_numbers = np.arange(len(slices.boxes)).reshape(math.prod(frames), depth, -1)

    object_of_section = np.zeros(slices.count + 1, np.int32)
    volumes = []
    sections_before = count = 0
    for numbers in tile_numbers:
        linked = link_sections(measure_sections(slices, image, numbers, sections_before), least_confidence)
        local_ids = linked.object_of_section
        section_ids = sections_before + 1 + np.arange(len(local_ids))
        object_of_section[section_ids] = np.where(local_ids > 0, count + local_ids, 0)
        sections_before += len(local_ids)
        count += int(local_ids.max(initial=0))
        volumes.append(linked)
    _report(image.attrs["source"], volumes, count)

    confidence = np.zeros(count + 1)
    np.maximum.at(confidence, object_of_section[1:], slices.confidence)
    ids = [object_of_section[table] for table in slices.ids]
    joined = replace(slices, count=count, ids=ids, confidence=confidence[1:])
    mended = joined.redrawn(joined.boxes, lambda box: _mended(joined, box), folder)
    return mended.keeping(mended.findings.sizes > 0)


def _mended(joined: Segmentation, box: Box) -> NDArray[np.int32]:
    """A tile of one slice, where each voxel has joined the object that lies both above and below it.

    That mends a slice in which the model missed an object, broke it up, or merged it with the one beside it.
    """
    *frame, z, rows, columns = box
    if z.start == 0 or z.stop == joined.shape[-3]:
        return joined.region(box)
    three = joined.region((*frame, slice(z.start - 1, z.stop + 1), rows, columns))
    above, labels, below = np.split(three, 3, axis=-3)
    return np.where((above == below) & (above > 0), above, labels)


def _report(source: str, volumes: list[Linked], count: int) -> None:
    lone_count = sum(volume.lone_count for volume in volumes)
    dropped = f"{source}: --stitch dropped {lone_count} of {count + lone_count} objects, each clear in only one slice."
    if max(volume.typical_depth for volume in volumes) == 1:
        log.warning(
            "%s: most objects do not go on in the next slice, so --stitch joined few. "
            "Are the slices far apart, shifted against each other, or not in order?",
            source,
        )
    elif lone_count > DOUBTFUL_LONE_SHARE * (count + lone_count):
        log.warning("%s Look at the result without --stitch to see whether they are real.", dropped)
    elif lone_count:
        log.info("%s", dropped)
