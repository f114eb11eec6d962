"""The MONAI pipeline from a cache to an augmented crop. A new augmentation gets a line here.

The steps that end in `d` are MONAI's dictionary transforms. Each of ours says why it is not one of them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from monai.transforms.compose import Compose
from monai.transforms.intensity.dictionary import (
    RandAdjustContrastd,
    RandGaussianNoised,
    RandScaleIntensityd,
    RandShiftIntensityd,
)
from monai.transforms.utility.dictionary import Lambdad, ToNumpyd

from embedseg_zoo.models.roles import as_inputs
from embedseg_zoo.planning.plan import SamplingPlan
from embedseg_zoo.sampling import appearance, stains
from embedseg_zoo.sampling.blanks import RandBlank, RandCoarseBlank, RandVignette
from embedseg_zoo.sampling.cache import ExampleCache
from embedseg_zoo.sampling.geometry import RandFlipTurn, RandObjectCrop
from embedseg_zoo.sampling.intensity import RandIntensity, add_shot_noise, blur, stretch_alone
from embedseg_zoo.sampling.stains import RandStain
from embedseg_zoo.sampling.zoom import RandZoomedCrop

Steps = list[Callable[..., Any]]


def pipeline(cache: ExampleCache, plan: SamplingPlan) -> Compose:
    """Called with any input, it gives a `Crop` in the cache's binned pixels."""
    is_broad = plan.augment == "broad"
    steps = _cropping(cache, plan)
    if is_broad:
        steps += _other_laboratories()
    if plan.augment != "flips":
        steps += [*_other_exposures(), RandBlank(prob=0.01 if is_broad else 0.05)]
    if is_broad:
        steps += [RandCoarseBlank(prob=0.025), RandVignette(prob=0.015)]
    if plan.channel_roles != "fixed":
        steps.append(Lambdad("image", partial(as_inputs, roles=plan.channel_roles), track_meta=False))
    if is_broad and plan.channel_roles == "nuclei":
        steps.append(RandIntensity(appearance.tint, prob=0.04))
    return Compose(steps, map_items=False)


def _cropping(cache: ExampleCache, plan: SamplingPlan) -> Steps:
    """Cut a crop, and flip and turn it."""
    size = tuple(side // factor for side, factor in zip(plan.crop, cache.binning, strict=True))
    choice: dict[str, Any] = {
        "warp": plan.augment != "flips",
        "turn": plan.quarter_turns,
        "copies": plan.crowding,
        "shares": plan.shares,
    }
    if plan.finds_sizes:
        return [RandZoomedCrop(cache, size, plan.object_radius, **choice)]
    is_square = size[-1] == size[-2]
    return [RandObjectCrop(cache, size, **choice), RandFlipTurn(plan.quarter_turns and is_square)]


def _other_laboratories() -> Steps:
    """Other stains, colours and ways to save an image. MONAI has none of these."""
    return [
        RandStain(stains.dim_some, prob=0.12),
        RandStain(stains.hollow_out, prob=0.05),
        RandStain(stains.add_foci, prob=0.05),
        RandStain(stains.speckle_ground, prob=0.07),
        RandStain(stains.blotch_ground, prob=0.12),
        RandIntensity(appearance.shift_colours, prob=0.6),
        RandIntensity(appearance.drop_channels, prob=0.15),
        RandIntensity(appearance.invert, prob=0.04),
        RandIntensity(appearance.sharpen, prob=0.12),
        RandIntensity(appearance.compress, prob=0.05),
        RandIntensity(appearance.burn_in_text, prob=0.04),
        RandIntensity(appearance.misexpose, prob=0.1),
    ]


def _other_exposures() -> Steps:
    """Another focus, contrast and noise."""
    return [
        RandIntensity(blur, prob=0.1),
        RandAdjustContrastd("image", gamma=(0.7, 1.5), prob=0.25),
        RandScaleIntensityd("image", factors=0.5, prob=0.6),
        RandShiftIntensityd("image", offsets=0.12, prob=0.4),
        RandGaussianNoised("image", std=0.08, prob=0.2),
        ToNumpyd("image"),
        RandIntensity(add_shot_noise, prob=0.05),
        RandIntensity(stretch_alone, prob=0.1),
    ]
