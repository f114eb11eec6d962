"""Measure a model's halo: how much context it needs at the edge of a tile."""

import math

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.models.model_config import MAX_HALO, ModelConfig

# A foreground pixel is disturbed if its embedding moves by more sigmas than this, or its seediness changes by more.
MAX_SHIFT = 0.5
MAX_SEEDINESS_CHANGE = 0.25
# The share of the foreground that may be disturbed beyond the halo.
TOLERANCE = 0.01
CUTS_AT_FIFTHS = (1, 2, 3)
# In strides: an object that is wider than some strides by no more than this does not add another.
DIAMETER_SLACK = 0.25
# By dimensions: a model that finds sizes also meets objects that are so many times as large as those measured.
# In a volume, tiles already get a wide margin from the stride of the coarsest level.
PYRAMID_WIDENING = {2: 3, 3: 1}


def measure_halo(engine: Engine, image: NDArray[np.float32], spec: ModelConfig) -> tuple[int, ...]:
    """For each axis, the least margin in pixels beyond which a cut through the image leaves the fields alone.

    It is a multiple of the network's stride, and at least about one object diameter.
    """
    whole = engine.fields(image)
    halo = []
    for axis, stride in enumerate(engine.multiple):
        disturbed_strides = _reach_of_a_cut(engine, image, whole, axis, spec.thresholds.foreground)
        diameter_strides = math.ceil(2 * spec.radius[axis] / stride - DIAMETER_SLACK)
        halo.append(min(max(disturbed_strides, diameter_strides, 1) * stride, MAX_HALO))
    if spec.quarter_turns:
        # Such a model has no direction in y and x, but the few objects of one image may have.
        larger = max(halo[-2:])
        halo[-2:] = [min(math.ceil(larger / stride) * stride, MAX_HALO) for stride in engine.multiple[-2:]]
    widening = PYRAMID_WIDENING[spec.ndim] if spec.network.size_output else 1
    return tuple(min(length * widening, MAX_HALO) for length in halo)


def _reach_of_a_cut(
    engine: Engine, image: NDArray[np.float32], whole: NDArray[np.float32], axis: int, threshold: float
) -> int:
    """Cut the image in a few places, and compare each part's fields with the `whole`, in bands one stride wide.

    Return the first band, counted from the cut, in which the foreground is not disturbed.
    """
    stride = engine.multiple[axis]
    bands = image.shape[axis + 1] // stride
    disturbed, seen = np.zeros(bands + 1), np.zeros(bands + 1)
    cuts = {bands * fifths // 5 * stride for fifths in CUTS_AT_FIFTHS} - {0}
    for cut in cuts:
        part = (slice(None),) * (axis + 1) + (slice(cut, None),)
        before, after = whole[part], engine.fields(np.ascontiguousarray(image[part]))
        foreground = np.maximum(before[-1], after[-1]) > threshold
        band = np.nonzero(foreground)[axis] // stride
        disturbed += np.bincount(band, _is_disturbed(before, after)[foreground], bands + 1)
        seen += np.bincount(band, minlength=bands + 1)
    undisturbed = _with_next_band(disturbed) <= TOLERANCE * _with_next_band(seen)
    return int(undisturbed.argmax())


def _is_disturbed(before: NDArray[np.float32], after: NDArray[np.float32]) -> NDArray[np.bool_]:
    ndim = before.ndim - 1
    shift = (after[:ndim] - before[:ndim]) / before[ndim:-1]
    moved: NDArray[np.bool_] = np.square(shift).sum(0) > MAX_SHIFT**2
    changed: NDArray[np.bool_] = np.abs(after[-1] - before[-1]) > MAX_SEEDINESS_CHANGE
    return moved | changed


def _with_next_band(counts: NDArray[np.float64]) -> NDArray[np.float64]:
    """Two bands at a time, so that a gap between objects is not taken for the end of the effect."""
    return np.convolve(counts, [1, 1])[1:]
