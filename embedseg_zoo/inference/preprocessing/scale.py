"""The scale at which a model sees an image: the user's, the one that its voxels call for, or the best of a search."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.inference.options import AUTO, Options
from embedseg_zoo.inference.preprocessing.probing import Probe
from embedseg_zoo.inference.preprocessing.resolved import Preprocessing
from embedseg_zoo.inference.preprocessing.scene import Scene
from embedseg_zoo.models.model_config import MAX_SCALE, ModelConfig
from embedseg_zoo.objects.sizes import worthwhile
from embedseg_zoo.readers.metadata.lengths import Length

# For a model of one size: the search tries these scales, and another must beat 1 by this factor.
SEARCHED_SCALES = (0.5, 2, 0.25, 4, 0.125)
CLEARLY_BETTER = 1.2
# Stitching enlarges small objects by no more than this, as more would be slow.
MOST_STITCHED_SCALE = 2


def is_automatic(spec: ModelConfig, options: Options) -> bool:
    """Whether the objects' size is to be found from the image."""
    left_open = options.scale is None and options.diameter is None
    return options.scale == AUTO or (left_open and spec.input.sizes != "fixed")


def with_scale(
    mixed: Preprocessing, image: xr.DataArray, spec: ModelConfig, options: Options, search: Engine | None
) -> Preprocessing:
    """`mixed`, with one scale for all frames of an image. A model of one size needs `search` to find it."""
    if not isinstance(options.scale, str | None):
        return _resized(mixed, [options.scale] * spec.ndim)
    usual = _usual_scale(image, spec)
    shaped = _resized(mixed, worthwhile(usual / usual[-1]))
    if (diameter := options.length("diameter")) is not None:
        return _zoomed(shaped, _scale_for_diameter(diameter, image, spec), spec)
    if not is_automatic(spec, options):
        return _resized(mixed, usual)
    if spec.network.size_output:
        with_pyramid = replace(shaped, pyramid=True)
        if not options.stitch or search is None:
            return with_pyramid
        # Slices share one scale. Left to itself, a slice without objects takes their haze for a large one.
        size = Probe(search, spec, Scene.of(image, spec.ndim), with_pyramid).relative_size
        zoom = min(1 / size, MOST_STITCHED_SCALE)
        return _resized(mixed, worthwhile(np.full(spec.ndim, zoom)))
    if search is None:
        return shaped
    return best_probe(Probe(search, spec, Scene.of(image, spec.ndim), shaped)).preprocessing


def best_probe(unchanged: Probe) -> Probe:
    """Take the scale with the best score, and then fit the size of its objects to the model's."""
    if unchanged.preprocessing.pyramid or not unchanged.scene.has_structure or CLEARLY_BETTER * unchanged.score >= 1:
        return unchanged

    def at(zoom: float) -> Probe:
        return replace(unchanged, preprocessing=_zoomed(unchanged.preprocessing, zoom, unchanged.spec))

    probes = {zoom: at(zoom) for zoom in SEARCHED_SCALES}
    best_zoom = max(probes, key=lambda zoom: probes[zoom].score)
    best = probes[best_zoom]
    if best.score <= CLEARLY_BETTER * unchanged.score:
        return unchanged
    fitted = at(float(f"{best_zoom / best.relative_size:.2g}"))  # a number that a user can type again
    return fitted if fitted.score > best.score else best


def _usual_scale(image: xr.DataArray, spec: ModelConfig) -> NDArray[np.float64]:
    """What brings a volume's voxels to the model's, if both are known. Otherwise, what `export` built in."""
    stored = np.array(spec.input.scale or (1.0,) * spec.ndim)
    voxel = [image.attrs["spacing"].get(axis) for axis in spec.axes]
    if spec.ndim == 2 or spec.spacing is None or not all(voxel):
        return stored
    ratios = np.divide(voxel, spec.spacing)
    if stored[-1] != 1:  # the user has said how large the objects are
        return np.asarray(ratios / ratios[-1] * stored[-1])
    return worthwhile(ratios)


def _scale_for_diameter(diameter: Length, image: xr.DataArray, spec: ModelConfig) -> float:
    *_, radius_y, radius_x = spec.radius
    expected, given = 2 * math.sqrt(radius_y * radius_x), diameter.in_pixels(image)
    if not 1 / MAX_SCALE <= expected / given <= MAX_SCALE:
        raise InputError(
            f"{image.attrs['source']}: {diameter} is {given:.3g} pixels, but this model can be fitted only to "
            f"objects of {expected / MAX_SCALE:.3g} to {expected * MAX_SCALE:.0f} pixels."
        )
    return expected / given


def _zoomed(preprocessing: Preprocessing, zoom: float, spec: ModelConfig) -> Preprocessing:
    return _resized(preprocessing, [zoom * factor for factor in preprocessing.factors(spec.ndim)])


def _resized(preprocessing: Preprocessing, scale: ArrayLike) -> Preprocessing:
    within_limits = tuple(np.clip(scale, 1 / MAX_SCALE, MAX_SCALE).astype(float).tolist())
    return replace(preprocessing, scale=within_limits if set(within_limits) != {1} else ())
