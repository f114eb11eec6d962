"""Choose the view in which a model sees an image best: its scale, its polarity and its channels."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

import xarray as xr

from embedseg_zoo.inference.colours import STAIN_MIX, is_stained, named_for_nuclei
from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.probing import Probe, Prober, factor_from_one
from embedseg_zoo.inference.scouting import Scene
from embedseg_zoo.inference.views import View
from embedseg_zoo.models.spec import Spec
from embedseg_zoo.readers.channels import informative_channels

AUTO: Literal["auto"] = "auto"
# A number; "auto"; or None, for the model's own way.
Scale = float | Literal["auto"] | None

# The search goes through octaves, and its result is one of these half octaves, which a user can type again.
COARSE_SCALES = (1, 0.5, 2, 0.25, 4, 0.125)
SCALES = (0.0625, 0.09, 0.125, 0.18, 0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.8, 4)
# Channels are compared at fewer scales, which is enough for a network that spans sizes.
CHANNEL_SCALES = (1, 0.25, 4)
# A window's edge cuts objects, so those of the model's size measure this share of it.
AIM = 0.9
# A probe's objects correct its scale by at most this factor; beyond, they are mostly fragments or clumps.
MAX_CORRECTION = 2.0
# Resizing by less is not worth its blur.
LEAST_RESIZING = 1.5

# There is no search if the image as it is gives so many objects, within this factor of the model's size, and with
# this product of sharpness and agreement.
CONVINCING_COUNT = 5
CONVINCING_SIZE = 2.6
CONVINCING_CONFIDENCE = 0.75
# The factors by which the score of a change must beat that of no change.
CLEARLY_BETTER = 1.2
FAR_BETTER_INVERTED = 1.6
# Under transmitted light, whole cells and glands look like nuclei once they are shrunk. So where the objects are
# dark, each octave of shrinking discounts the score by this factor.
SHRINKING_DISCOUNT = 0.75
# Chance objects in an empty field reach these scores, with and without edges in the image.
CHANCE_WITH_EDGES = 0.08
CHANCE_WITHOUT_EDGES = 0.4

# A volume's slices get little light each. Above this graininess they are blurred, with this sigma in pixels.
NOISY_SLICE, NOISE_BLUR = 0.35, 1.0

# Among fluorescence channels, the score is discounted for what nuclei are not: dark holes in a cytoplasm,
DARK_OBJECTS_DISCOUNT = 0.3
# spots that cover next to nothing, and whole cells that cover most of the field.
HALF_TRUSTED_COVER = 0.03
USUAL_MAX_COVER = 0.3
# In a colour picture, nuclei are shown in blue by custom.
BLUE, BLUE_BONUS = 2, 1.5


def is_automatic(spec: Spec, scale: Scale) -> bool:
    """Whether the scale is to be found from the image."""
    return scale == AUTO or (scale is None and spec.adapts and spec.scale == 1)


def choose_view(
    image: xr.DataArray,
    spec: Spec,
    engine: Engine,
    scale: Scale = AUTO,
    channels: Sequence[int] | None = None,
    stitching: bool = False,
) -> View:
    """One view for all frames of an image.

    Any model gets the scale that suits it, if `is_automatic`. One that `adapts` then also gets the better polarity,
    and it always gets one channel: the grey of a stain, or the channel that looks most like nuclei.

    Args:
        image: With every axis named. A model that adapts is offered all channels, and any other its own.
        spec: The model's.
        engine: Runs the model's network.
        scale: The user's choice.
        channels: For a model that adapts, the channels to choose from. By default, all that hold something.
        stitching: Whether the frames are slices that will be joined. Small objects are then always enlarged, and a
            model that adapts gets noisy slices blurred.
    """
    may_blur = stitching and spec.adapts
    automatic = is_automatic(spec, scale)
    fixed_scale = spec.scale if scale is None or scale == AUTO else scale
    candidates = list(channels or informative_channels(image)) if spec.adapts and "c" in image.dims else []
    if len(candidates) > 1:
        prober = _choose_channels(image, spec, engine, candidates, CHANNEL_SCALES if automatic else [fixed_scale])
    else:
        view = View(fixed_scale, mix=_mix(image, candidates, [1.0]) if candidates else ())
        if not automatic and not may_blur:
            return view
        prober = Prober(engine, spec, Scene.of(view.channels_of(image), spec.ndim), view.mix)
    if may_blur and prober.scene.graininess > NOISY_SLICE:
        prober = Prober(engine, spec, prober.scene, prober.mix, NOISE_BLUR)
    if not automatic:
        return View(fixed_scale, mix=prober.mix, blur=prober.blur)

    scale = best_scale(prober)
    if stitching and scale == 1:
        scale = _scale_for_small_sections(prober)
    return View(scale, spec.adapts and _is_better_inverted(prober, scale), prober.mix, prober.blur)


def best_scale(prober: Prober, inverted: bool = False) -> float:
    """The scale that brings the objects to the model's size, or 1 where that is not clearly better."""
    unchanged = prober.probe(1, inverted)
    if _is_convincing(unchanged):
        return 1
    best = _best(prober.probes(COARSE_SCALES, inverted), _prior)
    if not is_beyond_chance(best, prober.scene):
        return 1
    if _prior(best) * best.score < CLEARLY_BETTER * unchanged.score:
        best = unchanged

    scale = _fitting_scale(prober, best)
    if best is unchanged and prober.probe(scale, inverted).score < CLEARLY_BETTER * unchanged.score:
        return 1
    return scale


def _fitting_scale(prober: Prober, probe: Probe) -> float:
    """The scale at which this probe's objects would have the model's size, unless that is close to 1."""
    correction = min(max(AIM / probe.relative_size, 1 / MAX_CORRECTION), MAX_CORRECTION)
    wanted = probe.view.scale * correction
    scale = min(filter(prober.has_room, SCALES), key=lambda scale: factor_from_one(scale / wanted))
    return scale if factor_from_one(scale) >= LEAST_RESIZING else 1


def _scale_for_small_sections(prober: Prober) -> float:
    """Towards its ends an object's sections shrink and fade. So a size that will do in one slice loses the ends."""
    return max(1, _fitting_scale(prober, prober.probe(1)))


def is_beyond_chance(probe: Probe, scene: Scene) -> bool:
    """Whether a probe found more than an empty field might give."""
    return probe.score > (CHANCE_WITH_EDGES if scene.has_structure else CHANCE_WITHOUT_EDGES)


def _is_convincing(probe: Probe) -> bool:
    return (
        probe.count >= CONVINCING_COUNT
        and factor_from_one(probe.relative_size) <= CONVINCING_SIZE
        and probe.sharpness * probe.agreement >= CONVINCING_CONFIDENCE
    )


def _prior(probe: Probe) -> float:
    is_dark_in_image = probe.has_dark_objects != probe.view.inverted
    octaves_shrunk = max(0.0, -math.log2(probe.view.scale))
    return float(SHRINKING_DISCOUNT**octaves_shrunk) if is_dark_in_image else 1.0


def _best(probes: Iterable[Probe], weight: Callable[[Probe], float]) -> Probe:
    """The probe with the highest weighted score. Those that cannot win are spared their second pass."""
    best, *others = sorted(probes, key=lambda probe: -weight(probe) * probe.promise)
    for probe in others:
        to_beat = weight(best) * best.score
        if weight(probe) * probe.promise > to_beat and weight(probe) * probe.score > to_beat:
            best = probe
    return best


def _is_better_inverted(prober: Prober, scale: float) -> bool:
    """A model that adapts knows both polarities, and is as good on either unless the image is unusual."""
    as_it_is = prober.probe(scale)
    if as_it_is.score * FAR_BETTER_INVERTED >= 1:
        return False
    inverse = prober.probe(scale, inverted=True)
    return inverse.score > FAR_BETTER_INVERTED * as_it_is.score and is_beyond_chance(inverse, prober.scene)


def _choose_channels(
    image: xr.DataArray, spec: Spec, engine: Engine, candidates: list[int], scales: Sequence[float]
) -> Prober:
    """The prober of a stain's grey, or else of the channel that looks most like nuclei."""
    named = [channel for channel in named_for_nuclei(image.attrs["channel_names"]) if channel in candidates]
    candidates = sorted(set(named or candidates))
    scene = Scene.of(image.isel(c=candidates), spec.ndim)
    filled = [place for place, rows in enumerate(scene.rows) if rows.min() != rows.max()] or [0]  # not a plain alpha
    candidates, scene = [candidates[place] for place in filled], scene.with_channels(filled)
    if is_stained(scene.rows):
        return Prober(engine, spec, scene, _mix(image, candidates, STAIN_MIX))
    probers = [
        Prober(engine, spec, scene.with_channels([place]), _mix(image, [channel], [1.0]))
        for place, channel in enumerate(candidates)
    ]
    probers = [prober for prober in probers if prober.scene.has_structure] or probers
    if len(probers) == 1:
        return probers[0]

    def likeness(probe: Probe) -> float:
        weight = probe.cover / (probe.cover + HALF_TRUSTED_COVER)
        weight *= math.sqrt(USUAL_MAX_COVER / max(probe.cover, USUAL_MAX_COVER))
        if probe.has_dark_objects:
            weight *= DARK_OBJECTS_DISCOUNT
        if image.attrs["colour"] and probe.view.mix.index(1) == BLUE:
            weight *= BLUE_BONUS
        return weight

    probes = [probe for prober in probers for probe in prober.probes(scales) or [prober.probe(scales[0])]]
    best = _best(probes, likeness)
    return next(prober for prober in probers if prober.mix == best.view.mix)


def _mix(image: xr.DataArray, channels: Sequence[int], shares: Sequence[float]) -> tuple[float, ...]:
    """A share for every channel of the image."""
    share_of = dict(zip(channels, shares, strict=True))
    return tuple(share_of.get(channel, 0.0) for channel in range(image.sizes["c"]))
