"""Test-time augmentation: average the fields over flips and quarter turns."""

import itertools
from collections.abc import Callable

import torch
from torch import Tensor

FieldsOf = Callable[[Tensor], Tensor]


def averaged(fields_of: FieldsOf, images: Tensor, quarter_turns: bool) -> Tensor:
    """The mean fields (B, 2D + 1, *spatial) of images (B, C, *spatial).

    Every combination of flips is taken and, with `quarter_turns`, each also with y and x swapped.
    That makes 8 passes in 2D and 16 in 3D, as in the paper, or else half as many.
    """
    ndim = images.ndim - 2
    swaps = [False, True] if quarter_turns else [False]
    flips = list(itertools.product([False, True], repeat=ndim))
    total = images.new_zeros((len(images), 2 * ndim + 1, *images.shape[2:]))
    for swap, flip in itertools.product(swaps, flips):
        axes = [axis for axis in range(ndim) if flip[axis]]
        dims = [axis + 2 for axis in axes]
        flipped = images.flip(dims)
        fields = _with_y_and_x_swapped(fields_of, flipped) if swap else fields_of(flipped)
        fields = fields.flip(dims)
        for axis in axes:
            fields[:, axis].neg_()  # the offset along a flipped axis points the other way
        total += fields
    return torch.div(total, len(swaps) * len(flips), out=total)


def _with_y_and_x_swapped(fields_of: FieldsOf, images: Tensor) -> Tensor:
    """The fields of the transposed images, transposed back. The offsets and sigmas of y and x change places too."""
    ndim = images.ndim - 2
    offsets = [*range(ndim - 2), ndim - 1, ndim - 2]
    sigmas = [ndim + axis for axis in offsets]
    fields = fields_of(images.transpose(-1, -2)).transpose(-1, -2)
    return fields[:, [*offsets, *sigmas, 2 * ndim]]
