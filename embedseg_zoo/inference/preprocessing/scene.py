"""Find where an image has its objects, without the network: the frame, and the place within it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.network.normalisation.normalise import Normalisation
from embedseg_zoo.network.normalisation.row_sample import SLAB_PIXELS, row_positions, rows_of_frame
from embedseg_zoo.readers.metadata.axes import frames, pixels, spatial_shape

FRAMES_TRIED = 5
# Rows are cut into runs of so many pixels. A run's level is that of its darkest pixel, which no hot pixel lifts.
RUN = 4
# An edge is a step of this share of the normalised range, from a run to the next but one. Noise, which normalising
# turns down, makes such a step once in millions.
LEAST_STEP = 0.3
LEAST_EDGES = 10  # of an image with clear structure; one small object has more


@dataclass(frozen=True)
class Scene:
    """A frame with its sampled rows (C, R, X)."""

    frame: xr.DataArray
    rows: NDArray[Any]

    @classmethod
    def of(cls, image: xr.DataArray, ndim: int) -> "Scene":
        """Of a few evenly spaced frames, the one with the most edges. If they are empty, further ones are tried."""
        every_frame = [frame for _, frame in frames(image, ndim)]
        if len(every_frame) == 1:
            return cls._of_frame(every_frame[0])
        step = math.ceil(len(every_frame) / FRAMES_TRIED)
        for first in range(step):
            scenes = map(cls._of_frame, every_frame[(first + step // 2) % step :: step])
            busiest = max(scenes, key=lambda scene: len(scene.edges))
            if busiest.has_structure:
                break
        return busiest

    @classmethod
    def _of_frame(cls, frame: xr.DataArray) -> "Scene":
        frame = frame.compute() if frame.size <= SLAB_PIXELS else frame
        return cls(frame, rows_of_frame(frame))

    def with_channels(self, channels: list[int]) -> "Scene":
        """The scene in these channels alone."""
        return Scene(self.frame.isel(c=channels), self.rows[channels])

    @cached_property
    def normalisation(self) -> Normalisation:
        """Of each channel on its own."""
        return Normalisation.of_rows(self.rows)

    @cached_property
    def edges(self) -> NDArray[np.intp]:
        """The points (N, D) at which the sampled rows cross an edge."""
        rows = self.normalisation(self.rows)
        run_count = rows.shape[-1] // RUN
        levels = np.minimum.reduce([rows[..., offset : run_count * RUN : RUN] for offset in range(RUN)])
        is_edge = np.abs(levels[..., 2:] - levels[..., :-2]) > LEAST_STEP
        row, run = np.nonzero(is_edge.any(0))
        return np.column_stack([row_positions(spatial_shape(self.frame))[row], (run + 1) * RUN])

    @property
    def has_structure(self) -> bool:
        """Whether there is more than noise and uneven light."""
        return len(self.edges) >= LEAST_EDGES

    def busiest_point(self, shape: Sequence[int]) -> NDArray[np.float64] | None:
        """The frame is cut into boxes of this shape. This is the middle of the edges in the box that has the most."""
        if not len(self.edges):
            return None
        boxes = np.ravel_multi_index(tuple((self.edges // shape).T), spatial_shape(self.frame))
        numbers, counts = np.unique(boxes, return_counts=True)
        return np.asarray(self.edges[boxes == numbers[counts.argmax()]].mean(0))

    def window(self, shape: Sequence[int], centre: NDArray[np.float64] | None = None) -> NDArray[Any]:
        """The pixels in a box of this shape, or as much as fits, round `centre` or else in the middle."""
        frame_shape = np.array(spatial_shape(self.frame))
        size = np.minimum(shape, frame_shape)
        middle = frame_shape / 2 if centre is None else centre
        start = np.rint(middle - size / 2).astype(int).clip(0, frame_shape - size)
        return pixels(self.frame, list(map(slice, start.tolist(), (start + size).tolist())))
