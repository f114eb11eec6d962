"""Measure how much context a model needs at the edge of a tile."""

import math

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.models.spec import Spec

TOLERANCE = 0.01


def measure_halo(engine: Engine, image: NDArray[np.float32], spec: Spec) -> tuple[int, ...]:
    """For each axis, the least margin beyond which a cut through the image leaves the fields alone.

    The image is cut in a few places, and each part's fields are compared with the whole's.
    A foreground pixel is disturbed if its embedding moves by over half a sigma, or its seediness
    by over 0.25. The halo is the first distance from the cut, in multiples of the network's stride,
    at which under `TOLERANCE` of the foreground is disturbed; and at least about one object diameter.
    """
    ndim = spec.ndim
    whole = engine.fields(image)
    halo = []
    for axis, step in enumerate(engine.multiple, 1):
        bands = image.shape[axis] // step
        disturbed, seen = np.zeros(bands + 1), np.zeros(bands + 1)
        for cut in {bands * share // 5 * step for share in (1, 2, 3)} - {0}:
            part = (slice(None),) * axis + (slice(cut, None),)
            before, after = whole[part], engine.fields(np.ascontiguousarray(image[part]))
            inside = np.maximum(before[-1], after[-1]) > spec.thresholds.foreground
            moved = np.square((after[:ndim] - before[:ndim]) / before[ndim:-1]).sum(0) > 0.25
            changed = (moved | (np.abs(after[-1] - before[-1]) > 0.25))[inside]
            band = np.nonzero(inside)[axis - 1] // step
            disturbed += np.bincount(band, changed, bands + 1)
            seen += np.bincount(band, minlength=bands + 1)
        # Two bands at a time, so that a gap between objects is not taken for the end of the effect.
        calm = np.convolve(disturbed, [1, 1])[1:] <= TOLERANCE * np.convolve(seen, [1, 1])[1:]
        halo.append(min(max(int(calm.argmax()), math.ceil(2 * spec.radius[axis - 1] / step - 0.25), 1) * step, 1024))
    if spec.quarter_turns:
        # Such a model has no direction in y and x, but the few objects of one image may have.
        halo[-2:] = [min(math.ceil(max(halo[-2:]) / step) * step, 1024) for step in engine.multiple[-2:]]
    return tuple(halo)
