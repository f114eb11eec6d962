"""Steps on flat tensors, written in the few operations that TorchScript and ONNX opset 17 both have."""

import torch
from torch import Tensor


def where(flags: Tensor) -> Tensor:
    """The indices of the true flags."""
    return flags.nonzero().flatten()


def pick(values: Tensor, index: Tensor) -> Tensor:
    """`values[index]`."""
    return values.index_select(0, index)


def zeros(length: int, beside: Tensor) -> Tensor:
    """Integer zeros on the device of `beside`: a package must name no device."""
    return torch.zeros([length], dtype=torch.long, device=beside.device)


def floor_divide(values: Tensor, divisor: Tensor) -> Tensor:
    """For integers that are not negative."""
    return torch.div(values, divisor, rounding_mode="trunc")


def expand_ranges(first: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
    """The ranges from `first` to `first + counts`, end to end. For each element: its range's number, and its value."""
    ends = counts.cumsum(0)
    total = int(counts.sum())
    ranges_ending_here = zeros(total + 1, first).scatter_add(0, ends, torch.ones_like(ends))
    which = ranges_ending_here.cumsum(0)[:total]
    starts = ends - counts
    return which, torch.arange(total, device=first.device) + pick(first - starts, which)


def scatter_minimum(values: Tensor, index: Tensor, offers: Tensor) -> Tensor:
    """Lower `values[index]` to the least offer. A plain scatter keeps any of its rivals, so it is repeated."""
    better = where(offers < pick(values, index))
    while better.size(0) > 0:
        index, offers = pick(index, better), pick(offers, better)
        values = values.scatter(0, index, offers)
        better = where(offers < pick(values, index))
    return values
