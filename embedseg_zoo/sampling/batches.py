"""Batches of crops, each a function of the seed and its number alone, so that a run can resume exactly."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from monai.data.dataloader import DataLoader
from monai.data.dataset import Dataset
from monai.data.meta_obj import get_track_meta, set_track_meta
from torch import Tensor

from embedseg_zoo.objects.instances import UNLABELLED
from embedseg_zoo.planning.config import Config
from embedseg_zoo.sampling.centres import centroids, medoids
from embedseg_zoo.sampling.store import Store
from embedseg_zoo.sampling.transforms import Crop, pipeline


@dataclass(frozen=True)
class Batch:
    """B crops of P pixels, with K objects of N pixels in all. A pixel may be in several objects."""

    images: Tensor  # (B, C, *spatial)
    labelled: Tensor  # (B * P,) bool
    pixels: Tensor  # (N,) indices into B * P, object after object
    sizes: Tensor  # (K,)
    counts: list[int]  # objects in each crop
    centres: Tensor | None  # (K, D) in pixels; None if they are learned

    def to(self, device: torch.device) -> "Batch":
        moved: dict[str, Any] = {k: v.to(device) if isinstance(v, Tensor) else v for k, v in vars(self).items()}
        return Batch(**moved)


def collate(crops: list[Crop], centre: str) -> Batch:
    shape, area = crops[0]["image"].shape[1:], crops[0]["image"][0].size
    pixels, sizes = [], []
    for crop in crops:
        ids = crop["layers"].ravel()
        inside = np.flatnonzero(ids > 0)
        ids = ids[inside]
        pixels.append(inside[np.argsort(ids, kind="stable")] % area)
        counts = np.bincount(ids)
        sizes.append(counts[counts > 0])
    all_sizes = np.concatenate(sizes)
    centres = None
    if centre != "learned" and len(all_sizes):
        points = np.array(np.unravel_index(np.concatenate(pixels), shape), np.float32)
        centres = torch.from_numpy((medoids if centre == "medoid" else centroids)(points, all_sizes).T.copy())
    return Batch(
        images=torch.from_numpy(np.stack([crop["image"] for crop in crops])),
        labelled=torch.from_numpy(np.stack([crop["layers"][0] != UNLABELLED for crop in crops]).ravel()),
        pixels=torch.from_numpy(np.concatenate([each + i * area for i, each in enumerate(pixels)])),
        sizes=torch.from_numpy(all_sizes),
        counts=[len(each) for each in sizes],
        centres=centres,
    )


class _Crops(Dataset):
    def __init__(self, store: Store, config: Config, rank: int) -> None:
        full, turn = config.augment == "full", bool(config.quarter_turns)
        self.steps = pipeline(store, config._binned_crop, full, turn, config.crowding or 0)
        super().__init__(range(2**60), self.steps)
        self.key = [config.seed, rank]
        self.random = np.random.RandomState()

    def _transform(self, index: int) -> Any:
        self.random.seed([*self.key, index % 2**32, index >> 32])
        for step in self.steps.transforms:  # each time, because the loader gives them generators of its own
            step.set_random_state(state=self.random)
        tracking = get_track_meta()
        set_track_meta(False)  # MetaTensors would cost more than the transforms do
        try:
            return self.steps({})
        finally:
            set_track_meta(tracking)


def batches(store: Store, config: Config, first: int, rank: int = 0) -> Iterator[Batch]:
    """The endless stream of one process, from batch number `first`."""
    assert config.batch_size and config.centre
    loader = DataLoader(
        _Crops(store, config, rank),
        batch_size=config.batch_size,
        sampler=range(first * config.batch_size, 2**60),
        collate_fn=partial(collate, centre=config.centre),
    )
    return iter(loader)
