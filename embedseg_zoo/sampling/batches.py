"""Batches of crops, each a function of the seed and its number alone, so that a run can resume exactly."""

import multiprocessing
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from monai.data.dataloader import DataLoader
from monai.data.dataset import Dataset
from monai.data.meta_obj import get_track_meta, set_track_meta
from monai.transforms.transform import Randomizable
from numpy.typing import NDArray
from torch import Tensor

from embedseg_zoo.objects.instances import UNLABELLED
from embedseg_zoo.planning.config import Centre
from embedseg_zoo.planning.plan import SamplingPlan
from embedseg_zoo.sampling.cache import ExampleCache
from embedseg_zoo.sampling.centres import centroids, medoids
from embedseg_zoo.sampling.geometry import Crop
from embedseg_zoo.sampling.transforms import pipeline

# More crops than any run will draw.
_ENDLESS = 2**60
# A batch takes about 40 ms to make, so these keep up with a step of 10 ms.
MOST_WORKERS = 4


@dataclass(frozen=True)
class Batch:
    """B crops of P pixels in D dimensions, with K objects of N pixels in all. A pixel may be in several objects."""

    images: Tensor  # (B, C, *spatial)
    labelled: Tensor  # (B * P,) bool
    pixels: Tensor  # (N,) indices into B * P, object after object
    sizes: Tensor  # (K,) the pixels in each object
    counts: list[int]  # (B,) the objects in each crop
    weights: Tensor  # (K,) how much each object counts in the loss; their mean is 1
    centres: Tensor | None  # (K, D) in pixels from the crop's corner; None if they are learned
    cuts_along_z: bool = False  # whether objects may go on in unlabelled slices
    log_sizes: Tensor | None = None  # (B, *spatial), for a model that finds sizes; see `Crop`

    def to(self, device: torch.device) -> "Batch":
        """On CUDA, the copies are only queued, so that the CPU need not wait for the device."""
        tensors = {key: value for key, value in vars(self).items() if torch.is_tensor(value)}
        moved: dict[str, Any] = {
            key: tensor.to(device, non_blocking=device.type == "cuda") for key, tensor in tensors.items()
        }
        return replace(self, **moved)


def workers_for(device: torch.device, processes: int) -> int:
    """How many loader workers each of the training processes gets. On the CPU, the network needs every core."""
    if device.type == "cpu":
        return 0
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(max(cores // processes - 1, 1), MOST_WORKERS)


def batches(
    cache: ExampleCache, plan: SamplingPlan, first: int = 0, rank: int = 0, workers: int = 0
) -> Iterator[Batch]:
    """The endless stream of the process `rank`, from batch number `first`.

    With `workers`, the same batches are made ahead, until the stream is dropped. The workers are forked, and so
    share the cache's open file. Where forking is unsafe or impossible, one thread takes their place.
    """
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    forked = workers if can_fork else 0
    loader = DataLoader(
        Dataset(range(_ENDLESS), transform=_SeededPipeline(cache, plan, rank)),
        batch_size=plan.batch_size,
        sampler=range(first * plan.batch_size, _ENDLESS),
        collate_fn=partial(_collate_to_arrays, centre=plan.centre, cuts_along_z=cache.cuts_along_z),
        num_workers=forked,
        multiprocessing_context="fork" if forked else None,
        worker_init_fn=_leave_process_group,
    )
    stream = map(_from_arrays, loader)
    return _one_ahead(stream) if workers and not forked else stream


def _leave_process_group(_worker: int) -> None:
    """Ctrl-C must reach the training process alone, which still needs batches until it has saved."""
    os.setpgrp()


def _one_ahead(stream: Iterator[Batch]) -> Iterator[Batch]:
    with ThreadPoolExecutor(max_workers=1, thread_name_prefix="batches") as helper:
        upcoming = helper.submit(next, stream)
        while True:
            batch = upcoming.result()
            upcoming = helper.submit(next, stream)
            yield batch


def _collate_to_arrays(crops: list[Crop], centre: Centre, cuts_along_z: bool) -> dict[str, Any]:
    """A batch's fields. Tensors would leave a worker through shared memory, of which containers have too little."""
    fields = vars(collate(crops, centre, cuts_along_z))
    return {key: value.numpy() if torch.is_tensor(value) else value for key, value in fields.items()}


def _from_arrays(fields: dict[str, Any]) -> Batch:
    arrays = {key: value for key, value in fields.items() if isinstance(value, np.ndarray)}
    tensors: dict[str, Any] = {key: torch.from_numpy(array) for key, array in arrays.items()}
    return Batch(**fields | tensors)


def collate(crops: list[Crop], centre: Centre, cuts_along_z: bool = False) -> Batch:
    """Stack the crops' images, and list their objects' pixels."""
    shape = crops[0]["image"].shape[1:]
    area = crops[0]["image"][0].size
    pixels_by_crop, sizes_by_crop = zip(*(_object_pixels(crop["layers"]) for crop in crops), strict=True)
    sizes = np.concatenate(sizes_by_crop)
    counts = [len(each) for each in sizes_by_crop]
    finds_sizes = "log_sizes" in crops[0]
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
        counts=counts,
        weights=torch.from_numpy(_weights_of_zoomed_objects(counts)) if finds_sizes else torch.ones(len(sizes)),
        centres=centres,
        cuts_along_z=cuts_along_z,
        log_sizes=torch.from_numpy(np.stack([crop["log_sizes"] for crop in crops])) if finds_sizes else None,
    )


def _weights_of_zoomed_objects(counts: list[int]) -> NDArray[np.float32]:
    """A crop counts by the square root of its number of objects.

    By the number itself, the tiny objects of a crop from afar drown all others. With equal crops, they are neglected.
    """
    objects_in_own_crop = np.repeat(counts, counts)
    weights = 1 / np.sqrt(objects_in_own_crop)
    return np.asarray(weights / weights.mean() if len(weights) else weights, np.float32)


def _object_pixels(layers: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The flat indices of a crop's foreground pixels, object after object, and how many each object has."""
    flat = layers.ravel()
    inside = np.flatnonzero(flat > 0)
    ids = flat[inside]
    pixels = inside[np.argsort(ids, kind="stable")] % layers[0].size
    sizes = np.bincount(ids)
    return pixels, sizes[sizes > 0]


class _SeededPipeline:
    """Takes a crop's number, and draws that crop with a random state that is seeded for it alone.

    `Compose.set_random_state` would make a new state for every step, which takes longer than most steps do.
    """

    def __init__(self, cache: ExampleCache, plan: SamplingPlan, rank: int) -> None:
        self._pipeline = pipeline(cache, plan)
        self._stream = (plan.seed, rank)
        self._random = np.random.RandomState()
        for step in self._pipeline.transforms:
            if isinstance(step, Randomizable):
                step.set_random_state(state=self._random)

    def __call__(self, number: int) -> Any:
        high, low = divmod(number, 2**32)  # a seed is made of 32-bit words
        self._random.seed([*self._stream, low, high])
        was_tracking = get_track_meta()
        set_track_meta(False)  # MetaTensors would cost more than the transforms do
        try:
            return self._pipeline({})
        finally:
            set_track_meta(was_tracking)
