"""Warn where an image does not suit the model, and name a remedy that has been tried on it."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # which loads its parts, slow as they are to import, on first use
import xarray as xr
from numpy.typing import NDArray

from embedseg_zoo.inference.preprocessing.probing import Probe
from embedseg_zoo.inference.preprocessing.scale import best_probe
from embedseg_zoo.inference.segment import Findings
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.objects.sizes import LEAST_RESIZING, diameters, ellipsoid_diameter, factor_from_one

log = logging.getLogger(__name__)

# A depth or a score counts as far from another at this factor, and a size at the second.
FAR, FAR_SIZE = 2.0, 2.6
# A result is doubtful if so much of the foreground joined no object. The share goes by dimensions: what stays
# unclaimed is mostly rim, and a ball has more of that than a disc.
DOUBTFUL_UNCLAIMED_SHARE = {2: 0.15, 3: 0.25}
UNSURE_SHARE = 0.5
# In µm: from the nuclei of yeast to those of large neurons and polyploid cells.
POSSIBLE_NUCLEI = (1, 60)
NOISE_BLUR = 5  # the width of a box of pixels that are averaged


def warn_of_frames(image: xr.DataArray, ndim: int) -> None:
    """Say so if the image has more axes than the objects will have."""
    source = image.attrs["source"]
    if "t" in image.dims:
        manner = "plane by plane" if ndim == 2 else "volume by volume"
        log.warning("%s: %d time points are segmented %s, without tracking.", source, image.sizes["t"], manner)
    if "z" in image.dims and ndim == 2:
        fact = f"the model is 2D, so the {image.sizes['z']} slices are segmented plane by plane."
        log.warning("%s: %s Add --stitch to join them into 3D objects.", source, fact)


def warn_of_pixel_size(image: xr.DataArray, spec: ModelConfig, scale: tuple[float, ...]) -> None:
    """For a model of one size: name the last axis whose pixel size, after resizing, is far from the model's."""
    if spec.spacing is None or spec.network.size_output:
        return
    for axis, trained_size, factor in zip(spec.axes[::-1], spec.spacing[::-1], scale[::-1], strict=True):
        size = image.attrs["spacing"].get(axis)
        if size and factor_from_one(size / factor / trained_size) > LEAST_RESIZING:
            remedy = "--scale auto tries other sizes." if axis == "x" else "Objects will look stretched to it."
            fault = f"the pixel size in {axis} is {size:.3g} µm, but the model's is {trained_size:.3g} µm."
            log.warning("%s: %s %s", image.attrs["source"], fault, remedy)
            return


def warn_of_impossible_nuclei(image: xr.DataArray, spec: ModelConfig, findings: Findings) -> None:
    """In a calibrated image, the size of what a model of nuclei has found tells whether they can be nuclei."""
    pixel = [image.attrs["spacing"].get(axis) for axis in spec.axes]
    if spec.input.roles != "nuclei" or not len(findings.sizes) or not all(pixel):
        return
    diameter = np.median(diameters(findings.sizes * np.prod(pixel), spec.ndim))
    if not POSSIBLE_NUCLEI[0] <= diameter <= POSSIBLE_NUCLEI[1]:
        log.warning(
            "%s: the objects are about %.2g µm across, which nuclei are not. Check the channel (--channels), "
            "the pixel size (--pixel-size) and the result, or give their size with --diameter.",
            image.attrs["source"],
            diameter,
        )


def warn_of_depth(probe: Probe) -> None:
    """For a volume whose voxel size is unknown: warn if what it shows is far deeper or flatter than the model knows.

    The depth is taken from the image, because the model's objects are then cut up or missed.
    """
    # The middle mostly settles it, and saves the search for the busiest window.
    if factor_from_one(_excess_depth(probe.scene.window(probe.shape), probe) or math.inf) <= FAR:
        return
    excess = _excess_depth(probe.window, probe)
    if excess and probe.scene.has_structure and factor_from_one(excess) > FAR:
        log.warning(
            "%s: does not say its voxel size, and its objects look about %.0f times as %s as this model expects. "
            "Give the size along z, y and x in µm with --pixel-size.",
            probe.scene.frame.attrs["source"],
            factor_from_one(excess),
            "deep" if excess > 1 else "flat",
        )


def _excess_depth(window: NDArray[Any], probe: Probe) -> float | None:
    """How many times deeper, for their width, the bright things in a window (C, Z, Y, X) are than the model's."""
    light = scipy.ndimage.uniform_filter(window.mean(0, dtype=np.float32), NOISE_BLUR, axes=(-2, -1))
    is_bright = light > (light.mean() + light.max()) / 2 - light.std()
    crossings_in_z, crossings_in_x = (np.count_nonzero(np.diff(is_bright, axis=axis)) for axis in (0, -1))
    if not crossings_in_z or not crossings_in_x:
        return None
    scale_z, _, scale_x = probe.preprocessing.factors(probe.spec.ndim)
    radius_z, _, radius_x = probe.spec.radius
    return float(crossings_in_x / crossings_in_z * (scale_z / scale_x) / (radius_z / radius_x))


def is_doubtful(findings: Findings, spec: ModelConfig, scale: tuple[float, ...]) -> bool:
    """Whether a result is worth a second look, as far as that can be told at no cost."""
    if not len(findings.sizes) or findings.unclaimed_share > DOUBTFUL_UNCLAIMED_SHARE[spec.ndim]:
        return True
    diameter = np.median(diameters(findings.sizes * np.prod(scale), spec.ndim))
    return not spec.network.size_output and factor_from_one(diameter / ellipsoid_diameter(spec.radius)) > FAR_SIZE


def warn_of_doubtful_result(probe: Probe, findings: Findings, automatic: bool) -> None:
    """Warn if an image gave no objects though it has structure, or if another setting suits the model far better.

    `probe` has the settings that gave the `findings`. `automatic` says that their scale was found from the image.
    """
    if not probe.scene.has_structure:
        return
    remedy = _better_setting(probe, automatic)
    source, count = probe.scene.frame.attrs["source"], len(findings.sizes)
    if count and remedy:
        log.warning("%s: the result is probably wrong. %s", source, remedy)
    elif count and probe.preprocessing.pyramid and findings.unclaimed_share > UNSURE_SHARE:
        log.warning("%s: the model is unsure of most of what it sees, so look at its %d objects.", source, count)
    elif not count:
        remedy = remedy or "Unless the field is empty, check the channel (--channels), or train a model on its objects."
        log.warning("%s: no objects were found, though the image has clear structure. %s", source, remedy)


def _better_setting(probe: Probe, automatic: bool) -> str | None:
    spec = probe.spec
    has_tried_all = automatic and spec.input.roles != "fixed"  # every size, and it knows both polarities
    if has_tried_all or _is_unbeatable(probe):
        return None
    unscaled = replace(probe.preprocessing, scale=(), pyramid=spec.network.size_output)
    upright = best_probe(replace(probe, preprocessing=unscaled))
    inverse = replace(probe, preprocessing=unscaled, inverted=True)
    if not _is_unbeatable(upright) and best_probe(inverse).score > FAR * max(probe.score, upright.score):
        or_nuclei = ", or for nuclei use the model nuclei" if spec.ndim == 2 else ""
        return f"Dark and bright look reversed to this model. Invert the image{or_nuclei}."
    if upright.score > FAR * probe.score and not automatic:
        diameter = np.median(diameters(np.bincount(upright.labels.ravel())[1:], spec.ndim))
        return f"The objects look about {diameter:.0f} pixels across, which suits --scale auto better."
    return None


def _is_unbeatable(probe: Probe) -> bool:
    """Whether no other setting can score far better, so that none need be tried."""
    return FAR * probe.score > 1
