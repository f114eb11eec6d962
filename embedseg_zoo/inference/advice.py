"""Warn where an image does not suit the model, and name the remedy."""

import logging

import xarray as xr

from embedseg_zoo.inference.adapting import best_scale, is_beyond_chance
from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.probing import Prober, factor_from_one, median_diameter, model_diameter
from embedseg_zoo.inference.scouting import Scene
from embedseg_zoo.inference.segment import Findings, Segmentation
from embedseg_zoo.inference.views import View
from embedseg_zoo.models.spec import Spec

log = logging.getLogger(__name__)

# The factor by which an image's pixel size may differ from that of the training images.
PIXEL_SIZE_TOLERANCE = 1.5
# Other views are tried only if so much of the foreground joined no object, or the objects' size is off by this factor.
# The share goes by dimensions: what stays unclaimed is mostly rim, and a ball has more of that than a disc.
DOUBTFUL_UNCLAIMED_SHARE = {2: 0.15, 3: 0.25}
DOUBTFUL_SIZE = 2.6
# Another view is advised if it scores so many times higher, and is inverted or shows a size that is off by this factor.
FAR_BETTER = 2.0
FAR_SIZE = 2.8


def warn_of_frames(image: xr.DataArray, ndim: int) -> None:
    """Say so if the image has more axes than the objects will have."""
    source = image.attrs["source"]
    if "t" in image.dims:
        manner = "plane by plane" if ndim == 2 else "volume by volume"
        log.warning("%s: %d time points are segmented %s, without tracking.", source, image.sizes["t"], manner)
    if "z" in image.dims and ndim == 2:
        fact = f"the model is 2D, so the {image.sizes['z']} slices are segmented plane by plane."
        log.warning("%s: %s Add --stitch to join them into 3D objects.", source, fact)


def warn_of_pixel_size(image: xr.DataArray, spec: Spec, scale: float) -> None:
    """Name the last axis whose pixel size, after resizing, is far from the model's."""
    if spec.spacing is None:
        return
    for axis, trained_size in zip(spec.axes[::-1], spec.spacing[::-1], strict=True):
        size = image.attrs["spacing"].get(axis)
        if size and factor_from_one(size / scale / trained_size) > PIXEL_SIZE_TOLERANCE:
            remedy = f"Try --scale {size / trained_size:.2g}." if axis == "x" else "Objects will look stretched to it."
            fault = f"the pixel size in {axis} is {size:.3g} µm, but the model's is {trained_size:.3g} µm."
            log.warning("%s: %s %s", image.attrs["source"], fault, remedy)
            return


def warn_of_doubtful_result(
    image: xr.DataArray, labels: Segmentation, spec: Spec, engine: Engine, view: View, automatic: bool
) -> None:
    """Warn if an image gave no objects though it has structure, or if another view suits the model far better.

    `automatic` says that the view's scale was found from the image.
    """
    all_was_tried = automatic and spec.adapts
    if labels.count and (all_was_tried or _is_plausible(labels.findings, spec, view.scale)):
        return
    scene = Scene.of(image, spec.ndim)
    if not scene.has_structure:
        return
    remedy = None if all_was_tried else _better_view(Prober(engine, spec, scene, view.mix), spec, view.scale)
    source = image.attrs["source"]
    if labels.count and remedy:
        log.warning("%s: the result is probably wrong. %s", source, remedy)
    elif not labels.count:
        tries = "another channel (--channels)" if automatic else "--scale auto, or another channel (--channels)"
        remedy = remedy or f"Try {tries}. If these are not the model's kind of object, train a model of your own."
        log.warning("%s: no objects were found, though the image has clear structure. %s", source, remedy)


def _is_plausible(findings: Findings, spec: Spec, scale: float) -> bool:
    relative_size = median_diameter(findings.sizes, spec.ndim) * scale / model_diameter(spec)
    is_claimed = findings.unclaimed_share < DOUBTFUL_UNCLAIMED_SHARE[spec.ndim]
    return is_claimed and factor_from_one(relative_size) < DOUBTFUL_SIZE


def _better_view(prober: Prober, spec: Spec, scale: float) -> str | None:
    """The fault and its remedy, if some view is far better than the image's own polarity at `scale`."""
    score_to_beat = FAR_BETTER * prober.probe(scale).score
    if score_to_beat > 1:  # no view can, so none is tried
        return None
    upright = prober.probe(best_scale(prober))
    inverse = upright if spec.adapts else prober.probe(best_scale(prober, inverted=True), inverted=True)
    best = inverse if inverse.score > FAR_BETTER * upright.score else upright
    if best.score < score_to_beat or not is_beyond_chance(best, prober.scene):
        return None

    advice = []
    if best.view.inverted:
        or_nuclei = ", or for nuclei use the model nuclei" if spec.ndim == 2 else ""
        advice.append(f"Dark and bright look reversed to this model. Invert the image{or_nuclei}.")
    diameter, expected = best.relative_size * model_diameter(spec) / best.view.scale, model_diameter(spec) / scale
    if factor_from_one(diameter / expected) >= FAR_SIZE:
        advice.append(
            f"The objects look about {diameter:.0f} pixels across, and the model expects about "
            f"{expected:.0f}. Try --scale auto, or --scale {best.view.scale:g}."
        )
    return " ".join(advice) or None
