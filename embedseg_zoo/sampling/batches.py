"""Batches of crops, each a function of the seed and its number alone, so that a run can resume exactly."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from monai.data.dataloader import DataLoader
from monai.data.dataset import Dataset
from monai.data.meta_obj import get_track_meta, set_track_meta
from numpy.typing import NDArray
from torch import Tensor

from embedseg_zoo.objects.instances import UNLABELLED
from embedseg_zoo.planning.config import Centre
from embedseg_zoo.planning.plan import SamplingPlan
from embedseg_zoo.sampling.centres import centroids, medoids
from embedseg_zoo.sampling.geometry import Crop
from embedseg_zoo.sampling.store import Store
from embedseg_zoo.sampling.transforms import pipeline

# More crops than any run will draw.
_ENDLESS = 2**60


@dataclass(frozen=True)
class Batch:
    """B crops of P pixels in D dimensions, with K objects of N pixels in all. A pixel may be in several objects."""

    images: Tensor  # (B, C, *spatial)
    labelled: Tensor  # (B * P,) bool
    pixels: Tensor  # (N,) indices into B * P, object after object
    sizes: Tensor  # (K,) the pixels in each object
    counts: list[int]  # (B,) the objects in each crop
    centres: Tensor | None  # (K, D) in pixels from the crop's corner; None if they are learned
    cuts_along_z: bool = False  # whether objects may go on in unlabelled slices

    def to(self, device: torch.device) -> "Batch":
        moved: dict[str, Any] = {key: value.to(device) for key, value in vars(self).items() if torch.is_tensor(value)}
        return replace(self, **moved)


def batches(store: Store, plan: SamplingPlan, first: int = 0, rank: int = 0) -> Iterator[Batch]:
    """The endless stream of the process `rank`, from batch number `first`."""
    loader = DataLoader(
        _Crops(store, plan, rank),
        batch_size=plan.batch_size,
        sampler=range(first * plan.batch_size, _ENDLESS),
        collate_fn=partial(collate, centre=plan.centre, cuts_along_z=store.cuts_along_z),
    )
    return iter(loader)


def collate(crops: list[Crop], centre: Centre, cuts_along_z: bool = False) -> Batch:
    """Stack the crops' images, and list their objects' pixels."""
    shape = crops[0]["image"].shape[1:]
    area = crops[0]["image"][0].size
    pixels_by_crop, sizes_by_crop = zip(*(_object_pixels(crop["layers"]) for crop in crops), strict=True)
    sizes = np.concatenate(sizes_by_crop)
    centres = None
    if centre != "learned" and len(sizes):
        points = np.array(np.unravel_index(np.concatenate(pixels_by_crop), shape), np.float32)
        find_centres = medoids if centre == "medoid" else centroids
        centres = torch.from_numpy(find_centres(points, sizes).T.copy())
    return Batch(
        images=torch.from_numpy(np.stack([crop["image"] for crop in crops])),
        labelled=torch.from_numpy(np.stack([crop["layers"][0] != UNLABELLED for crop in crops]).ravel()),
        pixels=torch.from_numpy(np.concatenate([pixels + i * area for i, pixels in enumerate(pixels_by_crop)])),
        sizes=torch.from_numpy(sizes),
        counts=[len(each) for each in sizes_by_crop],
        centres=centres,
        cuts_along_z=cuts_along_z,
    )


def _object_pixels(layers: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The flat indices of a crop's foreground pixels, object after object, and how many each object has."""
    flat = layers.ravel()
    inside = np.flatnonzero(flat > 0)
    ids = flat[inside]
    pixels = inside[np.argsort(ids, kind="stable")] % layers[0].size
    sizes = np.bincount(ids)
    return pixels, sizes[sizes > 0]


class _Crops(Dataset):
    """Crop number `index`, drawn with a random state that is seeded for it alone."""

    def __init__(self, store: Store, plan: SamplingPlan, rank: int) -> None:
        self._pipeline = pipeline(store, plan)
        super().__init__(range(_ENDLESS), self._pipeline)
        self._stream = (plan.seed, rank)
        self._random = np.random.RandomState()

    def _transform(self, index: int) -> Any:
        high, low = divmod(index, 2**32)  # a seed is made of 32-bit words
        self._random.seed([*self._stream, low, high])
        for transform in self._pipeline.transforms:  # each time, because the loader gives them states of its own
            transform.set_random_state(state=self._random)
        was_tracking = get_track_meta()
        set_track_meta(False)  # MetaTensors would cost more than the transforms do
        try:
            return self._pipeline({})
        finally:
            set_track_meta(was_tracking)
