"""Test-time augmentation: average the fields over flips and quarter turns."""

import itertools
from collections.abc import Callable

import torch
from torch import Tensor


def averaged(fields_of: Callable[[Tensor], Tensor], image: Tensor, quarter_turns: bool) -> Tensor:
    """8 views of a batch in 2D and 16 in 3D; half as many without `quarter_turns`."""
    ndim = image.ndim - 2
    # Swapping y and x also swaps their offsets and their sigmas.
    swapped = [*range(ndim - 2), ndim - 1, ndim - 2]
    swapped += [ndim + axis for axis in swapped] + [2 * ndim]
    total = image.new_zeros((len(image), 2 * ndim + 1, *image.shape[2:]))
    views = list(itertools.product([False, True][: 1 + quarter_turns], *[[False, True]] * ndim))
    for swap, *flips in views:
        axes = [axis for axis, flip in enumerate(flips) if flip]
        view = image.flip([axis + 2 for axis in axes])
        fields = fields_of(view.transpose(-1, -2)).transpose(-1, -2)[:, swapped] if swap else fields_of(view)
        fields = fields.flip([axis + 2 for axis in axes])
        for axis in axes:
            fields[:, axis].neg_()
        total += fields
    return torch.div(total, len(views), out=total)
