"""The MONAI pipeline from a store to an augmented crop. A new augmentation gets a line here."""

from monai.transforms.compose import Compose
from monai.transforms.intensity.array import RandAdjustContrast, RandScaleIntensity, RandShiftIntensity
from monai.transforms.transform import RandomizableTransform

from embedseg_zoo.planning.plan import SamplingPlan
from embedseg_zoo.sampling.blanks import RandBlank
from embedseg_zoo.sampling.geometry import RandFlipTurn, RandObjectCrop
from embedseg_zoo.sampling.intensity import RandIntensity, add_read_noise, add_shot_noise, blur, stretch_alone
from embedseg_zoo.sampling.store import Store


def pipeline(store: Store, plan: SamplingPlan) -> Compose:
    """Called with any input, it gives a `Crop` in the store's binned pixels."""
    size = tuple(side // factor for side, factor in zip(plan.crop, store.binning, strict=True))
    is_square = size[-1] == size[-2]
    transforms: list[RandomizableTransform] = [
        RandObjectCrop(store, size, warp=plan.augment == "full", turn=plan.quarter_turns, copies=plan.crowding),
        RandFlipTurn(turn=plan.quarter_turns and is_square),
    ]
    if plan.augment == "full":
        transforms += [
            RandIntensity(blur, prob=0.1),
            RandIntensity(RandAdjustContrast(gamma=(0.7, 1.5), prob=1), prob=0.25),
            RandIntensity(RandScaleIntensity(factors=(-0.5, 0.5), prob=1), prob=0.6),
            RandIntensity(RandShiftIntensity(offsets=0.12, prob=1), prob=0.4),
            RandIntensity(add_read_noise, prob=0.2),
            RandIntensity(add_shot_noise, prob=0.05),
            RandIntensity(stretch_alone, prob=0.1),
            RandBlank(prob=0.05),
        ]
    return Compose(transforms, map_items=False)
