"""The Lovász loss (Berman et al. 2018), a stand-in for 1 − IoU that has a gradient, for many objects at once.

A pixel's error is 1 − φ if it belongs to the object, and φ if not. Sort an object's pixels by falling error,
and let J_n be the 1 − IoU that results if just the first n are wrong. Then

    loss = Σ_n error_n (J_n − J_{n−1}),   J_n = 1 − (|S| − missed_n) / (|S| + added_n),

where missed_n of these n pixels belong to the object S, and added_n do not.
"""

import numpy as np
import torch
from torch import Tensor

# Errors are sorted in steps of 1 / ERROR_LEVELS. With both ends, that takes one bit more than 16.
ERROR_LEVELS = 2**16
_LEVEL_BITS = ERROR_LEVELS.bit_length()


def lovasz_loss(phi: Tensor, objects: Tensor, sizes: Tensor, weights: Tensor, members: int) -> Tensor:
    """The weighted sum of the objects' losses.

    Args:
        phi: (M,) for each pair of an object and a pixel, the probability that the pixel belongs to it.
        objects: (M,) each pair's object, from 0.
        sizes: (K,) each object's pixel count.
        weights: (K,) how much each object counts.
        members: In so many pairs, which come first, the pixel does belong to the object.
    """
    error = torch.cat([1 - phi[:members], phi[members:]])
    weighted_rise = _rise_in_iou_loss(error, objects, sizes, members) * weights.gather(0, objects)
    return (error * weighted_rise).sum()


@torch.no_grad()
def _rise_in_iou_loss(error: Tensor, objects: Tensor, sizes: Tensor, members: int) -> Tensor:
    """J_n − J_{n−1} for each pair, in the order given."""
    order, objects = _by_object_and_falling_error(error, objects)
    is_member = order < members

    def in_earlier_objects(counts: Tensor) -> Tensor:
        return (counts.cumsum(0) - counts).gather(0, objects)

    # `bincount` would make the CPU wait for a GPU.
    pairs_per_object = torch.zeros_like(sizes).scatter_add_(0, objects, torch.ones_like(objects))
    n = torch.arange(1, len(error) + 1, device=error.device) - in_earlier_objects(pairs_per_object)
    missed = is_member.cumsum(0) - in_earlier_objects(sizes)
    added = n - missed

    size = sizes.gather(0, objects)
    intersection = size - missed
    union = (size + added).float()
    # A missed pixel takes one from the intersection, and an added pixel puts one on the union.
    rise = torch.where(is_member, 1 / union, intersection / (union * (union - 1).clamp(min=1)))
    return torch.empty_like(rise).scatter_(0, order, rise)


def _by_object_and_falling_error(error: Tensor, objects: Tensor) -> tuple[Tensor, Tensor]:
    """The indices that sort the pairs, and the pairs' objects in that order.

    One sort serves all objects: each key is an integer with the bits [object | level of error | index].
    """
    index_bits = len(error).bit_length()
    level = ((1 - error.nan_to_num()) * ERROR_LEVELS).long()
    index = torch.arange(len(error), device=error.device)
    keys = (objects << _LEVEL_BITS | level) << index_bits | index
    # On a CPU, NumPy sorts several times faster than torch.
    keys = torch.from_numpy(np.sort(keys.numpy())) if keys.is_cpu else keys.sort().values
    return keys & (2**index_bits - 1), keys >> (index_bits + _LEVEL_BITS)
