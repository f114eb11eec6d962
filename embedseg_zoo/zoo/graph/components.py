"""Connected components inside a package's graph, in the operations of `indexing`.

A *run* is a stretch of one id along x, and a *piece* is a set of runs that share faces. Runs are numbered from 1.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from embedseg_zoo.zoo.graph.indexing import pick, scatter_minimum, where, zeros

# A trace for ONNX would unroll a function's loops for its one example.
keeping_loops: Callable[[Callable[..., Tensor]], Callable[..., Tensor]] = torch.jit.script_if_tracing


@keeping_loops
def in_largest_piece(labels: Tensor, ndim: int) -> Tensor:
    """Which pixels of ids (B, 1, *spatial) lie in their object's largest piece. Of equal pieces, the first wins."""
    run, ids, piece, size = _runs(labels, ndim)
    rank = piece - size * piece.size(0)  # the lowest is best
    is_best = rank == _least_of_object(rank, ids)
    return pick(is_best & (ids > 0), run).reshape_as(labels)


def is_no_speck(labels: Tensor, ndim: int, share: float) -> Tensor:
    """Which pixels of ids (B, 1, *spatial), flat, lie in a piece with at least `share` of their object's largest."""
    run, ids, _, size = _runs(labels, ndim)
    largest = -_least_of_object(-size, ids)
    return pick(size.float() >= share * largest.float(), run)


def _least_of_object(values: Tensor, ids: Tensor) -> Tensor:
    """For each run, the least value among the runs of its object. No value is above 0."""
    return pick(scatter_minimum(zeros(int(ids.max()) + 1, ids), ids, values), ids)


def _runs(labels: Tensor, ndim: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Each pixel's run, flat; and for each run its object, its piece and that piece's size. Run 0 is the background."""
    # With a range of ids for each image, the whole batch can be treated as one.
    flat = labels.long().flatten(1)
    image = torch.arange(flat.size(0), device=flat.device).unsqueeze(1)
    ids = ((flat + image * flat.max()) * (flat > 0).long()).reshape_as(labels)

    x_axis = ndim + 1
    before = torch.cat([torch.zeros_like(ids.narrow(x_axis, 0, 1)), ids], x_axis).narrow(x_axis, 0, ids.size(x_axis))
    starts_run = (ids > 0) & (ids != before)
    run = starts_run.flatten().long().cumsum(0) * (ids.flatten() > 0).long()
    id_of_run = torch.cat([zeros(1, ids), pick(ids.flatten(), where(starts_run.flatten()))])

    first, second = _touching_runs(ids, run.reshape_as(ids), starts_run, ndim)
    piece = _first_run_of_piece(first, second, id_of_run.size(0))
    sizes = torch.zeros_like(piece).scatter_add(0, pick(piece, run), torch.ones_like(run))
    return run, id_of_run, piece, pick(sizes, piece)


def _touching_runs(ids: Tensor, run: Tensor, starts_run: Tensor, ndim: int) -> tuple[Tensor, Tensor]:
    """Each pair of runs of one id in neighbouring rows. They first meet where one of them starts."""
    first, second = zeros(0, ids), zeros(0, ids)
    for axis in range(2, ndim + 1):
        length = ids.size(axis) - 1
        same_object = ids.narrow(axis, 0, length) == ids.narrow(axis, 1, length)
        either_starts = starts_run.narrow(axis, 0, length) | starts_run.narrow(axis, 1, length)
        meetings = where((same_object & either_starts).flatten())
        first = torch.cat([first, pick(run.narrow(axis, 0, length).flatten(), meetings)])
        second = torch.cat([second, pick(run.narrow(axis, 1, length).flatten(), meetings)])
    return first, second


def _first_run_of_piece(first: Tensor, second: Tensor, count: int) -> Tensor:
    """Union-find in parallel rounds: each root hangs itself under a lower one that it touches."""
    root = torch.arange(count, device=first.device)
    while first.size(0) > 0:
        root = root.scatter(0, torch.maximum(first, second), torch.minimum(first, second))
        while int((pick(root, root) != root).long().sum()) > 0:
            root = pick(root, root)
        first, second = pick(root, first), pick(root, second)
        apart = where(first != second)
        first, second = pick(first, apart), pick(second, apart)
    return root
