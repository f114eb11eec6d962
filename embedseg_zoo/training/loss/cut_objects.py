"""Find the centre along z of an object that is labelled on only some of its slices.

The middle of its labelled pixels is not its centre. But the labelled slices teach the network, for every slice,
which pixels are foreground and to which point in y and x they belong. So the object can be followed from its
labelled pixels, straight up and down through the unlabelled ones, for as long as the network sees foreground that
belongs to the same point. The middle of all that is its centre.

Lengths are in object radii, and shapes are as in `terms`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

# No object is followed further than this from a labelled pixel.
REACH = 2.5
# Low, because seediness is also low where the network is still unsure along z.
LEAST_SEEDINESS = 0.3
# The value of ‖(e − C) / σ‖² at which φ is 1/2, the rim of an object in the clustering.
RIM = 2 * math.log(2)
# The σ of a cut object along z, which a raw output of 0 gives: most of an object, and little of the next.
SIGMA_ALONG_Z = 0.5


class Pairs(NamedTuple):
    """Two index tensors of one length: into the K objects, and into the B * P pixels."""

    objects: Tensor
    pixels: Tensor


@dataclass(frozen=True)
class CutObjects:
    """What is known of a batch's objects. Those that are not cut keep their centre and σ."""

    is_cut: Tensor  # (K,)
    members: Pairs  # of the objects that could be followed: their labelled and their unlabelled pixels
    centre: Tensor  # (3, K)
    sigma: Tensor  # (3, K)

    def loss(self, embedding_z: Tensor, own_raw_sigma_z: Tensor, own: Pairs) -> Tensor:
        """The mean over the objects of how far their embeddings (B * P,) and raw σ (N,) miss along z."""
        count = len(self.is_cut)
        miss = (embedding_z[self.members.pixels] - self.centre[0, self.members.objects]).abs()
        sigma_miss = _means(own_raw_sigma_z.square(), own.objects, count) * self.is_cut
        return (_means(miss, self.members.objects, count) + sigma_miss).mean()


class CutObjectFinder:
    """For crops of `shape`, with objects whose radius along z is `radius` slices."""

    def __init__(self, shape: tuple[int, ...], radius: float, device: torch.device) -> None:
        self._depth, self._plane = shape[0], math.prod(shape[1:])
        self._radius = radius
        self._steps = torch.arange(1, math.ceil(REACH * radius) + 1, device=device)

    def cut_objects(
        self, own: Pairs, labelled: Tensor, embedding: Tensor, seediness: Tensor, centre: Tensor, sigma: Tensor
    ) -> CutObjects:
        """Follow the cut objects. One that the network cannot follow yet keeps its centre, and learns no other."""
        count = centre.shape[1]
        ends, direction = self._open_ends(own, labelled)
        is_free = ~labelled & (seediness > LEAST_SEEDINESS)
        followed = self._follow(ends, direction, is_free, embedding[1:], centre[1:], sigma[1:])
        is_cut = torch.bincount(ends.objects, minlength=count) > 0
        is_followed = torch.bincount(followed.objects, minlength=count) > 0

        theirs = is_followed[own.objects]
        members = Pairs(*(torch.cat([some[theirs], more]) for some, more in zip(own, followed, strict=True)))
        middle = _means(self._slice_of(members.pixels) / self._radius, members.objects, count)
        centre_z = torch.where(is_followed, middle, centre[0])
        sigma_z = torch.where(is_cut, SIGMA_ALONG_Z, sigma[0])
        return CutObjects(is_cut, members, torch.vstack([centre_z, centre[1:]]), torch.vstack([sigma_z, sigma[1:]]))

    def surely_outside(self, near: Pairs, own: Pairs, cut: CutObjects, is_background: Tensor) -> Pairs:
        """`near`, without the foreground beyond a cut object's slices: it may be the same object under another id."""
        own_z, near_z = self._slice_of(own.pixels), self._slice_of(near.pixels)
        blank = own_z.new_zeros(len(cut.is_cut))
        first = blank.scatter_reduce(0, own.objects, own_z, "amin", include_self=False)
        last = blank.scatter_reduce(0, own.objects, own_z, "amax", include_self=False)
        is_level = (near_z >= first[near.objects]) & (near_z <= last[near.objects])
        is_sure = is_level | is_background[near.pixels] | ~cut.is_cut[near.objects]
        return Pairs(near.objects[is_sure], near.pixels[is_sure])

    def _slice_of(self, pixels: Tensor) -> Tensor:
        """The z of each pixel within its crop."""
        return pixels // self._plane % self._depth

    def _open_ends(self, own: Pairs, labelled: Tensor) -> tuple[Pairs, Tensor]:
        """The objects' pixels that have an unlabelled one above or below them, and that direction, as -1 or 1."""
        direction = torch.tensor([-1, 1], device=labelled.device).repeat_interleave(len(own.pixels))
        objects, pixels = own.objects.repeat(2), own.pixels.repeat(2)
        neighbours, in_crop = self._moved(pixels, direction)
        is_open = in_crop & ~labelled[neighbours]
        return Pairs(objects[is_open], pixels[is_open]), direction[is_open]

    @torch.no_grad()
    def _follow(
        self, ends: Pairs, direction: Tensor, is_free: Tensor, embedding: Tensor, centre: Tensor, sigma: Tensor
    ) -> Pairs:
        """The unlabelled pixels that continue each object.

        Args:
            ends: From `_open_ends`.
            direction: From `_open_ends`.
            is_free: (B * P,) Whether a pixel is unlabelled, and foreground to the network.
            embedding: (2, B * P) In y and x.
            centre: (2, K) In y and x.
            sigma: (2, K) In y and x.
        """
        paths, in_crop = self._moved(ends.pixels[:, None], direction[:, None] * self._steps)  # (ends, steps)
        in_sigmas = (embedding[:, paths] - centre[:, ends.objects, None]) / sigma[:, ends.objects, None]
        belongs = in_crop & is_free[paths] & (in_sigmas.square().sum(0) < RIM)
        unbroken = (~belongs).cumsum(1) == 0
        # Between two labelled slices, a pixel is reached from both.
        pixel_count = len(is_free)
        distinct = (ends.objects[:, None] * pixel_count + paths)[unbroken].unique()
        return Pairs(distinct // pixel_count, distinct % pixel_count)

    def _moved(self, pixels: Tensor, slices: Tensor) -> tuple[Tensor, Tensor]:
        """The pixels so many slices on, and whether those are in the crop. Those that are not stay in place."""
        z = self._slice_of(pixels) + slices
        in_crop = (z >= 0) & (z < self._depth)
        return pixels + in_crop * slices * self._plane, in_crop


def _means(values: Tensor, objects: Tensor, count: int) -> Tensor:
    """The mean of the values of each of `count` objects; 0 for one that has none."""
    sums = values.new_zeros(count).scatter_add(0, objects, values)
    return sums / torch.bincount(objects, minlength=count).clamp(min=1)
