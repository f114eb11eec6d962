"""Segment an image of any size: frame by frame and block by block."""

import functools
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.inference.blocks import Block, Piece, Task, cut_into_blocks, segment_block
from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.joining import join
from embedseg_zoo.inference.pieces import PieceFolder
from embedseg_zoo.inference.views import Normaliser, View
from embedseg_zoo.models.spec import Spec, Thresholds
from embedseg_zoo.network.normalise import Normalisation
from embedseg_zoo.network.row_sample import rows_of_frame
from embedseg_zoo.objects.instances import Box
from embedseg_zoo.progress import progress_bar
from embedseg_zoo.readers.axes import frames, spatial_shape

log = logging.getLogger(__name__)

# Takes numbered tasks and yields their pieces, in any order. Blocks are numbered on from frame to frame.
Runner = Callable[[Iterable[tuple[int, Task]]], Iterable[tuple[int, Piece]]]
Pieces = dict[int, Piece] | PieceFolder


def run_here(engine: Engine) -> Runner:
    """A runner that takes one block after another, in this process."""
    return lambda tasks: ((number, segment_block(engine, task)) for number, task in tasks)


@dataclass(frozen=True)
class Method:
    """How an image is segmented, with nothing left to choose."""

    view: View = field(default_factory=View)
    tta: bool = False
    tile: int | None = None
    whole_volumes: bool = False  # whether a 2D model's slices are normalised together, as stitching needs


class Findings(NamedTuple):
    """What tells, at no cost, whether a result is plausible."""

    sizes: NDArray[np.float64]  # of each object, in pixels
    unclaimed_share: float  # of the foreground: it joined no object, because the network was unsure


@dataclass(frozen=True)
class Segmentation:
    """Labels over `axes`, the image's t, z, y and x. Ids run from 1 to `count` across all frames."""

    axes: str
    shape: tuple[int, ...]
    count: int
    boxes: list[Box]  # where each piece lies
    pieces: Pieces
    ids: list[NDArray[np.int32]]  # for each piece, a table from its own ids to the final ones
    findings: Findings
    confidence: NDArray[np.float64]  # (count,): from 0 to 1, for the ids from 1

    def __iter__(self) -> Iterator[tuple[Box, NDArray[np.int32]]]:
        """Each box with its labels, so that the whole need never be in memory."""
        for number, box in enumerate(self.boxes):
            yield box, self.part(number)

    def part(self, number: int) -> NDArray[np.int32]:
        """The labels in one of the boxes."""
        labels = self.ids[number].take(self.pieces[number].labels)
        return labels.reshape([span.stop - span.start for span in self.boxes[number]])

    def whole(self) -> NDArray[np.int32]:
        """All labels as one array."""
        if len(self.boxes) == 1:
            _, labels = next(iter(self))
            return labels
        labels = np.empty(self.shape, np.int32)
        for box, part in self:
            labels[box] = part
        return labels


def segment(
    image: xr.DataArray,
    spec: Spec,
    run: Runner,
    method: Method,
    folder: PieceFolder | None = None,
    on_progress: Callable[[float], object] | None = None,
) -> Segmentation:
    """Segment an image that has every axis named, and the channels of the method's view.

    Blocks that `folder` already holds are not run again. `on_progress` is called after each block, with the share
    that is done.
    """
    blocks = cut_into_blocks(spatial_shape(image, spec.axes), spec, method.tile, method.view.scale)
    boxes = [_box_in_image(index, block) for index, _ in frames(image, spec.ndim) for block in blocks]
    total = len(boxes)

    pieces: Pieces = folder if folder is not None and total > 1 else {}
    missing = {number for number in range(total) if number not in pieces}
    if len(missing) < total:
        log.info("%s: %d of %d tiles were finished earlier.", image.attrs["source"], total - len(missing), total)
    with progress_bar("Tiles", len(missing), unit="tile", leave=False, delay=0 if total > 1 else math.inf) as bar:
        for done, (number, piece) in enumerate(run(_tasks(image, spec, method, blocks, missing)), 1):
            pieces[number] = piece
            bar.update()
            if on_progress is not None:
                on_progress(done / len(missing))

    ids: list[NDArray[np.int32]] = []
    sizes, confidence = [], []
    count = foreground = unclaimed = 0
    min_size = _thresholds(spec, method).min_size / method.view.scale**spec.ndim
    for first in range(0, total, len(blocks)):
        joined = join((pieces[number] for number in range(first, first + len(blocks))), min_size, count)
        ids += joined.ids
        sizes.append(joined.sizes)
        confidence.append(joined.confidence)
        count += len(joined.sizes)
        foreground += joined.foreground
        unclaimed += joined.unclaimed
    axes = "".join(axis for axis in "tzyx" if axis in image.dims)
    findings = Findings(np.concatenate(sizes), unclaimed / max(foreground, 1))
    shape = spatial_shape(image, axes)
    return Segmentation(axes, shape, count, boxes, pieces, ids, findings, np.concatenate(confidence))


def _thresholds(spec: Spec, method: Method) -> Thresholds:
    return spec.tta_thresholds if method.tta and spec.tta_thresholds else spec.thresholds


def _normaliser(frame: xr.DataArray, view: View) -> Normaliser:
    rows = rows_of_frame(frame)
    return view.normaliser(rows, Normalisation.of_rows(rows))


def _box_in_image(frame_index: tuple[int, ...], block: Block) -> Box:
    return (*(slice(index, index + 1) for index in frame_index), *block.core)


def _tasks(
    image: xr.DataArray, spec: Spec, method: Method, blocks: list[Block], wanted: set[int]
) -> Iterator[tuple[int, Task]]:
    """The tasks with the `wanted` numbers. All blocks of a frame are normalised alike."""
    thresholds = _thresholds(spec, method)

    @functools.lru_cache(maxsize=1)
    def volume_normaliser(*time: int) -> Normaliser:
        return _normaliser(image.isel(dict(zip("t", time, strict=False))), method.view)

    for frame_number, (index, frame) in enumerate(frames(image, spec.ndim)):
        first = frame_number * len(blocks)
        numbered = [(number, block) for number, block in enumerate(blocks, first) if number in wanted]
        if not numbered:
            continue
        if len(blocks) == 1:
            frame = frame.compute()  # or it would be read twice
        normalisation = volume_normaliser(*index[:-1]) if method.whole_volumes else _normaliser(frame, method.view)
        for number, block in numbered:
            region = frame.isel(dict(zip(spec.axes, block.outer, strict=True)))
            yield number, Task(region, block, normalisation, thresholds, method.tta, method.view.scale)
