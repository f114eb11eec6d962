"""Segment an image of any size: frame by frame and tile by tile."""

import functools
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.inference.options import USUAL_SENSITIVITY
from embedseg_zoo.inference.preprocessing.resolved import PLAIN, Preprocessing
from embedseg_zoo.inference.tiling.joining import join
from embedseg_zoo.inference.tiling.tile_folder import TileFolder
from embedseg_zoo.inference.tiling.tiles import Task, Tile, TileResult, cut_into_tiles, segment_tile
from embedseg_zoo.models.model_config import ModelConfig, Thresholds
from embedseg_zoo.network.normalisation.normalise import Normalisation
from embedseg_zoo.network.normalisation.row_sample import rows_of_frame
from embedseg_zoo.objects.instances import Box, renumber
from embedseg_zoo.progress import progress_bar
from embedseg_zoo.readers.metadata.axes import frames, spatial_shape

log = logging.getLogger(__name__)

# Takes numbered tasks and yields their results, in any order. Tiles are numbered on from frame to frame.
Runner = Callable[[Iterable[tuple[int, Task]]], Iterable[tuple[int, TileResult]]]
TileResults = dict[int, TileResult] | TileFolder

# At either end of the sensitivity, the seed threshold has gone this share of the way to 1 or to 0.
SENSITIVITY_RANGE = 0.75


def run_here(engine: Engine) -> Runner:
    """A runner that takes one tile after another, in this process."""
    return lambda tasks: ((number, segment_tile(engine, task)) for number, task in tasks)


@dataclass(frozen=True)
class InferenceConfig:
    """How an image is segmented, with nothing left to choose."""

    preprocessing: Preprocessing = PLAIN
    tta: bool = False
    tile: int | None = None
    whole_volumes: bool = False  # whether the slices will be stitched, and so are normalised together
    sensitivity: float = USUAL_SENSITIVITY
    # Objects with this many of the image's pixels are kept, even if the model's own least size is larger.
    large_enough: float = math.inf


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
    boxes: list[Box]  # where each tile lies
    tile_results: TileResults
    ids: list[NDArray[np.int32]]  # for each tile, a table from its own ids to the final ones
    findings: Findings
    confidence: NDArray[np.float64]  # (count,): the seediness of each object's seed, from 0 to 1

    def __iter__(self) -> Iterator[tuple[Box, NDArray[np.int32]]]:
        """Each box with its labels, so that the whole need never be in memory."""
        for number, box in enumerate(self.boxes):
            yield box, self.part(number)

    def part(self, number: int) -> NDArray[np.int32]:
        """The labels in one of the boxes."""
        labels = self.ids[number].take(self.tile_results[number].labels)
        return labels.reshape([span.stop - span.start for span in self.boxes[number]])

    def region(self, box: Box) -> NDArray[np.int32]:
        """The labels in any box within the image."""
        start, stop = np.array([(span.start, span.stop) for span in box]).T
        starts, stops = self._corners
        labels = np.empty(stop - start, np.int32)
        for number in np.flatnonzero(((starts < stop) & (stops > start)).all(axis=1)).tolist():
            shared = np.stack([np.maximum(starts[number], start), np.minimum(stops[number], stop)])
            labels[*map(slice, *(shared - start))] = self.part(number)[*map(slice, *(shared - starts[number]))]
        return labels

    @functools.cached_property
    def _corners(self) -> NDArray[np.intp]:
        """(2, boxes, axes): where each box starts and stops."""
        return np.array([[(span.start, span.stop) for span in box] for box in self.boxes]).transpose(2, 0, 1)

    def keeping(self, kept: NDArray[np.bool_]) -> Self:
        """Only the objects that are marked in `kept` (count,), numbered anew."""
        if kept.all():
            return self
        new_id = np.insert(np.cumsum(kept) * kept, 0, 0).astype(np.int32)
        return replace(
            self,
            count=int(kept.sum()),
            ids=[new_id[table] for table in self.ids],
            findings=self.findings._replace(sizes=self.findings.sizes[kept]),
            confidence=self.confidence[kept],
        )

    def redrawn(
        self, boxes: list[Box], labels_in: Callable[[Box], NDArray[np.int32]], folder: TileFolder | None
    ) -> "Segmentation":
        """The same ids with other pixels, in `boxes` that tile the image. Several of them wait in `folder`."""
        tile_results: TileResults = folder if folder is not None and len(boxes) > 1 else {}
        tables = []
        sizes = np.zeros(self.count + 1)
        for number, box in enumerate(boxes):
            labels = labels_in(box)
            pixel_counts = np.bincount(labels.ravel())
            sizes[: len(pixel_counts)] += pixel_counts
            tables.append(np.union1d(0, np.flatnonzero(pixel_counts)).astype(np.int32))
            tile_results[number] = TileResult(renumber(labels))
        findings = self.findings._replace(sizes=sizes[1:])
        return Segmentation(self.axes, self.shape, self.count, boxes, tile_results, tables, findings, self.confidence)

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
    spec: ModelConfig,
    run: Runner,
    config: InferenceConfig,
    folder: TileFolder | None = None,
    on_progress: Callable[[float], object] | None = None,
) -> Segmentation:
    """Segment an image that has every axis named, and the channels that the config's mix takes.

    Tiles that `folder` already holds are not run again. `on_progress` is called after each tile, with the share
    that is done.
    """
    tiles = cut_into_tiles(spatial_shape(image, spec.axes), spec, config.tile, config.preprocessing)
    boxes = [_box_in_image(index, tile) for index, _ in frames(image, spec.ndim) for tile in tiles]
    total = len(boxes)

    tile_results: TileResults = folder if folder is not None and total > 1 else {}
    missing = {number for number in range(total) if number not in tile_results}
    if len(missing) < total:
        log.info("%s: %d of %d tiles were finished earlier.", image.attrs["source"], total - len(missing), total)
    with progress_bar("Tiles", len(missing), unit="tile", leave=False, delay=0 if total > 1 else math.inf) as bar:
        for done, (number, tile_result) in enumerate(run(_tasks(image, spec, config, tiles, missing)), 1):
            tile_results[number] = tile_result
            bar.update()
            if on_progress is not None:
                on_progress(done / len(missing))

    ids: list[NDArray[np.int32]] = []
    sizes, confidence = [], []
    count = foreground = unclaimed = 0
    thresholds = thresholds_for(spec, config)
    min_size = min(thresholds.min_size, config.large_enough)
    for first in range(0, total, len(tiles)):
        of_frame = (tile_results[number] for number in range(first, first + len(tiles)))
        joined = join(of_frame, min_size, thresholds.min_relative_size, count)
        ids += joined.ids
        sizes.append(joined.sizes)
        confidence.append(joined.confidence)
        count += len(joined.sizes)
        foreground += joined.foreground
        unclaimed += joined.unclaimed
    axes = "".join(axis for axis in "tzyx" if axis in image.dims)
    findings = Findings(np.concatenate(sizes), unclaimed / max(foreground, 1))
    shape = spatial_shape(image, axes)
    return Segmentation(axes, shape, count, boxes, tile_results, ids, findings, np.concatenate(confidence))


def thresholds_for(spec: ModelConfig, config: InferenceConfig) -> Thresholds:
    """The model's thresholds at the config's sensitivity."""
    own = spec.tta_thresholds if config.tta and spec.tta_thresholds else spec.thresholds
    return with_sensitivity(own, config.sensitivity).resized_by(config.preprocessing.scale)


def with_sensitivity(thresholds: Thresholds, sensitivity: float) -> Thresholds:
    """Move the seed threshold, which adds or removes whole objects and leaves the outlines of the others.

    A seed must be foreground, so that threshold follows once it is the higher one.
    """
    if sensitivity == USUAL_SENSITIVITY:
        return thresholds
    own = max(thresholds.seed, thresholds.foreground)
    end = 1 if sensitivity < USUAL_SENSITIVITY else 0
    seed = float(own + (end - own) * SENSITIVITY_RANGE * abs(sensitivity / USUAL_SENSITIVITY - 1))
    return thresholds.model_copy(update={"seed": seed, "foreground": min(seed, thresholds.foreground)})


def _box_in_image(frame_index: tuple[int, ...], tile: Tile) -> Box:
    return (*(slice(index, index + 1) for index in frame_index), *tile.core)


def _tasks(
    image: xr.DataArray, spec: ModelConfig, config: InferenceConfig, tiles: list[Tile], wanted: set[int]
) -> Iterator[tuple[int, Task]]:
    """The tasks with the `wanted` numbers. All tiles of a frame are normalised alike."""
    thresholds = thresholds_for(spec, config)
    if config.whole_volumes:  # objects fade towards their ends, so stitching asks only their best sections for a seed
        thresholds = thresholds.model_copy(update={"seed": thresholds.foreground})

    @functools.lru_cache(maxsize=1)
    def of_volume(*time: int) -> Normalisation:
        return Normalisation.of_rows(rows_of_frame(image.isel(dict(zip("t", time, strict=False)))))

    for frame_number, (index, frame) in enumerate(frames(image, spec.ndim)):
        first = frame_number * len(tiles)
        numbered = [(number, tile) for number, tile in enumerate(tiles, first) if number in wanted]
        if not numbered:
            continue
        if len(tiles) == 1:
            frame = frame.compute()  # or it would be read twice
        normalisation = of_volume(*index[:-1]) if config.whole_volumes else Normalisation.of_rows(rows_of_frame(frame))
        for number, tile in numbered:
            region = frame.isel(dict(zip(spec.axes, tile.outer, strict=True)))
            task = Task(
                region,
                tile,
                normalisation,
                thresholds,
                config.tta,
                config.preprocessing,
                spec.drops_specks,
            )
            yield number, task
