"""Find the pixels outside each object where its φ is large enough to matter. Symbols and shapes are as in `terms`."""

import itertools

import numpy as np
import torch
from torch import Tensor

from embedseg_zoo.sampling.batches import Batch
from embedseg_zoo.training.loss.cut_objects import Pairs

# Beyond this value of ‖(e − C) / σ‖², φ is under 0.0025, and a pixel outside the object is left out.
NEAR = 12.0
# The search for near pixels looks at so many pairs at a time, which bounds its memory. On a GPU, each look makes the
# CPU wait, so there one should cover the batch.
PAIRS_AT_ONCE = 2**22
PAIRS_AT_ONCE_ON_GPU = 2**26


class Neighbours:
    """A *near* pair has a labelled pixel of the object's crop, but not of the object, that embeds `NEAR` its centre.

    Multiplied out, ‖(e − C) / σ‖² = Σ e²/σ² − 2 Σ e C/σ² + ‖C / σ‖². That is linear in (e², e), so one matrix
    product gives it for many objects and all pixels. `embedding` is (D, B, P).
    """

    def __init__(self, embedding: Tensor, centre: Tensor, sigma: Tensor, own: Pairs, batch: Batch) -> None:
        centre, sigma = centre.detach(), sigma.detach()
        self._embedding, self._own, self._batch = embedding.detach(), own, batch
        self._area = embedding.shape[2]
        self._object_count = len(batch.sizes)
        self._coefficients = torch.cat([1 / sigma.square(), -2 * centre / sigma.square()]).T  # (K, 2D)
        self._limit = NEAR - (centre / sigma).square().sum(0)[:, None]  # (K, 1)
        self._crop_of_object = own.pixels[batch.sizes.cumsum(0) - 1] // self._area

    @property
    def are_cheaper_to_flag(self) -> bool:
        """To list the near pairs, the CPU must wait until a GPU has counted them. It need not for `flagged`."""
        return not self._embedding.is_cpu and self._object_count * self._area <= PAIRS_AT_ONCE

    def listed(self) -> Pairs:
        """The near pairs."""
        pairs_at_once = PAIRS_AT_ONCE if self._embedding.is_cpu else PAIRS_AT_ONCE_ON_GPU
        objects_at_once = max(1, pairs_at_once // self._area)
        places = []
        for start in range(0, self._object_count, objects_at_once):
            stop = min(start + objects_at_once, self._object_count)
            places.append(start * self._area + _flat_nonzero(self._is_near(start, stop)))
        return self._pairs_at(torch.cat(places))

    def flagged(self) -> tuple[Pairs, Tensor]:
        """All K * P pairs of an object and a pixel of its crop, and whether each is near."""
        is_near = self._is_near(0, self._object_count)
        return self._pairs_at(torch.arange(len(is_near), device=is_near.device)), is_near

    def _is_near(self, start: int, stop: int) -> Tensor:
        """A flag for each of the objects from `start` to `stop`, and each pixel of its crop: ((stop − start) * P,)."""
        area, own, sizes = self._area, self._own, self._batch.sizes
        labelled = self._batch.labelled.view(-1, area)
        is_near = labelled.new_empty(stop - start, area)
        crop_starts = [0, *itertools.accumulate(self._batch.counts)]  # in objects
        for crop, (first, last) in enumerate(itertools.pairwise(crop_starts)):
            first, last = max(first, start), min(last, stop)
            if first < last:
                embedding = self._embedding[:, crop]
                powers = torch.cat([embedding.square(), embedding])  # (2D, P)
                is_close = self._coefficients[first:last] @ powers < self._limit[first:last]
                torch.logical_and(is_close, labelled[crop], out=is_near[first - start : last - start])

        members = slice(None)
        if stop - start < self._object_count:
            members = slice(int(sizes[:start].sum()), int(sizes[:stop].sum()))
        own_places = (own.objects[members] - start) * area + own.pixels[members] % area
        return is_near.view(-1).index_fill_(0, own_places, False)

    def _pairs_at(self, places: Tensor) -> Pairs:
        """From indices into K * P."""
        objects = places // self._area
        pixel_in_crop = places - objects * self._area
        crops = self._crop_of_object.gather(0, objects)
        return Pairs(objects, crops * self._area + pixel_in_crop)


def _flat_nonzero(flags: Tensor) -> Tensor:
    """On a CPU, NumPy finds them several times faster than torch."""
    return torch.from_numpy(np.flatnonzero(flags.numpy())) if flags.is_cpu else flags.nonzero()[:, 0]
