"""Find where an image has its objects, without the network: the frame, and the place within it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # which loads its parts, slow as they are to import, on first use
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
MAP_CELLS = 64  # along each axis of the map of edges
SIGMAS_IN_A_WINDOW = 4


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
            busiest = max(scenes, key=lambda scene: scene.edge_count)
            if busiest.has_structure:
                break
        return busiest

    @classmethod
    def _of_frame(cls, frame: xr.DataArray) -> "Scene":
        if frame.size <= SLAB_PIXELS:
            frame = frame.compute()
        return cls(frame, rows_of_frame(frame))

    def with_channels(self, channels: list[int]) -> "Scene":
        """The scene in these channels alone."""
        return Scene(self.frame.isel(c=channels), self.rows[channels])

    @cached_property
    def normalisation(self) -> Normalisation:
        """Of each channel on its own."""
        return Normalisation.of_rows(self.rows)

    @property
    def edge_count(self) -> int:
        """How often the sampled rows cross an edge."""
        return int(self._edge_map.sum())

    @property
    def has_structure(self) -> bool:
        """Whether there is more than noise and uneven light."""
        return self.edge_count >= LEAST_EDGES

    def busiest_window(self, shape: Sequence[int]) -> NDArray[np.float32]:
        """The normalised pixels in the box of this shape, or as much as fits, with the most edges near its middle."""
        frame_shape = np.array(spatial_shape(self.frame))
        size = np.minimum(shape, frame_shape)
        cell_size = frame_shape / self._edge_map.shape
        density = scipy.ndimage.gaussian_filter(self._edge_map, size / cell_size / SIGMAS_IN_A_WINDOW, mode="constant")
        centre = (np.array(np.unravel_index(density.argmax(), density.shape)) + 0.5) * cell_size
        return self.normalisation(self._around(centre, size))

    def middle(self, shape: Sequence[int]) -> NDArray[Any]:
        """The pixels, as they are, in a box of this shape or as much as fits."""
        frame_shape = np.array(spatial_shape(self.frame))
        return self._around(frame_shape / 2, np.minimum(shape, frame_shape))

    def _around(self, centre: NDArray[np.float64], size: NDArray[np.intp]) -> NDArray[Any]:
        start = np.rint(centre - size / 2).astype(int).clip(0, spatial_shape(self.frame) - size)
        return pixels(self.frame, list(map(slice, start.tolist(), (start + size).tolist())))

    @cached_property
    def _edge_map(self) -> NDArray[np.float64]:
        """The number of edges in each cell of a coarse grid over the frame."""
        rows = self.normalisation(self.rows)
        run_count = rows.shape[-1] // RUN
        levels = np.minimum.reduce([rows[..., offset : run_count * RUN : RUN] for offset in range(RUN)])
        is_edge = np.abs(levels[..., 2:] - levels[..., :-2]) > LEAST_STEP
        row, run = np.nonzero(is_edge.any(0))

        shape = spatial_shape(self.frame)
        points = np.column_stack([row_positions(shape)[row], (run + 1) * RUN])
        cells = tuple(min(MAP_CELLS, size) for size in shape)
        cell = np.ravel_multi_index(tuple((points * cells // shape).T), cells)
        return np.bincount(cell, minlength=math.prod(cells)).reshape(cells).astype(np.float64)
