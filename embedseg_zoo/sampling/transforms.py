"""The MONAI pipeline from a store to an augmented crop. A new augmentation gets a line here."""

from typing import Any

from monai.transforms.compose import Compose
from monai.transforms.intensity.array import RandAdjustContrast, RandScaleIntensity, RandShiftIntensity
from monai.transforms.transform import RandomizableTransform

from embedseg_zoo.models.roles import as_inputs
from embedseg_zoo.planning.plan import SamplingPlan
from embedseg_zoo.sampling import appearance, stains
from embedseg_zoo.sampling.blanks import RandBlank, RandCoarseBlank
from embedseg_zoo.sampling.geometry import RandFlipTurn, RandObjectCrop
from embedseg_zoo.sampling.intensity import RandIntensity, add_read_noise, add_shot_noise, blur, stretch_alone
from embedseg_zoo.sampling.stains import RandStain
from embedseg_zoo.sampling.store import Store
from embedseg_zoo.sampling.zoom import RandZoomedCrop


def pipeline(store: Store, plan: SamplingPlan) -> Compose:
    """Called with any input, it gives a `Crop` in the store's binned pixels."""
    size = tuple(side // factor for side, factor in zip(plan.crop, store.binning, strict=True))
    turn = plan.quarter_turns
    choice: dict[str, Any] = {"warp": plan.augment != "flips", "copies": plan.crowding, "shares": plan.shares}
    transforms: list[RandomizableTransform]
    if plan.finds_sizes:
        transforms = [RandZoomedCrop(store, size, plan.object_radius, turn=turn, **choice)]
    else:
        transforms = [RandObjectCrop(store, size, turn=turn, **choice), RandFlipTurn(turn and size[-1] == size[-2])]
    if plan.augment == "broad":
        transforms += [
            RandStain(stains.dim_some, prob=0.12),
            RandStain(stains.hollow_out, prob=0.05),
            RandStain(stains.add_foci, prob=0.05),
            RandStain(stains.speckle_ground, prob=0.07),
            RandIntensity(appearance.shift_colours, prob=0.6),
            RandIntensity(appearance.drop_channels, prob=0.15),
            RandIntensity(appearance.invert, prob=0.04),
            RandIntensity(appearance.compress, prob=0.05),
            RandIntensity(appearance.burn_in_text, prob=0.04),
            RandIntensity(appearance.misexpose, prob=0.1),
        ]
    if plan.augment != "flips":
        transforms += [
            RandIntensity(blur, prob=0.1),
            RandIntensity(RandAdjustContrast(gamma=(0.7, 1.5), prob=1), prob=0.25),
            RandIntensity(RandScaleIntensity(factors=(-0.5, 0.5), prob=1), prob=0.6),
            RandIntensity(RandShiftIntensity(offsets=0.12, prob=1), prob=0.4),
            RandIntensity(add_read_noise, prob=0.2),
            RandIntensity(add_shot_noise, prob=0.05),
            RandIntensity(stretch_alone, prob=0.1),
            RandBlank(prob=0.01 if plan.augment == "broad" else 0.05),
        ]
    if plan.augment == "broad":
        transforms.append(RandCoarseBlank(prob=0.025))
    if plan.channel_roles != "fixed":
        transforms.append(RandIntensity(lambda image, _: as_inputs(image, plan.channel_roles), prob=1))
    if plan.augment == "broad" and plan.channel_roles == "nuclei":
        transforms.append(RandIntensity(appearance.tint, prob=0.04))
    return Compose(transforms, map_items=False)
