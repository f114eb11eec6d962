"""Seed clustering in tensor operations that TorchScript and ONNX opset 17 both have.

One pass for each object would be slow here, and quadratic in ONNX, where every update copies its
tensor. So all objects are found together. The paper's seeds are the one set in which a candidate
is a seed exactly if no better seed covers it. Each round adds candidates that lack such cover, and
withdraws seeds that gained it. The best candidate in doubt is settled for good each time, and
in practice a few rounds settle all.
"""

import torch
from torch import Tensor


def _where(flags: Tensor) -> Tensor:
    return flags.nonzero().flatten()


def _pick(values: Tensor, index: Tensor) -> Tensor:
    return values.index_select(0, index)


def _expand(first: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
    """The ranges first .. first + counts, end to end: for each element its range, and its value."""
    ends = counts.cumsum(0)
    total = int(counts.sum())
    marks = torch.zeros([total + 1], dtype=torch.long, device=first.device)
    which = marks.scatter_add(0, ends, torch.ones_like(ends)).cumsum(0)[:total]
    return which, torch.arange(total, device=first.device) + _pick(first - ends + counts, which)


def _lower(values: Tensor, index: Tensor, offers: Tensor) -> Tensor:
    """A scatter that keeps the minimum. Opset 17 has none, and a plain one keeps any of its rivals."""
    better = _where(offers < _pick(values, index))
    while better.size(0) > 0:
        index, offers = _pick(index, better), _pick(offers, better)
        values = values.scatter(0, index, offers)
        better = _where(offers < _pick(values, index))
    return values


def _cells(points: Tensor, size: Tensor, last: Tensor) -> Tensor:
    return torch.minimum((points / size).clamp(min=0.0), last.float()).long()


def _covered(
    seeds: Tensor, points: Tensor, sigma: Tensor, size: Tensor, last: Tensor, starts: Tensor, ndim: int
) -> tuple[Tensor, Tensor]:
    """The (seed, point) pairs with phi > 0.5. Points (N, D) are sorted by cell; `starts` indexes them."""
    centre = _pick(points, seeds)
    low, high = _cells(centre - 1.18 * sigma, size, last), _cells(centre + 1.18 * sigma, size, last)
    which = torch.arange(seeds.size(0), device=seeds.device)
    row = torch.zeros_like(which)
    for axis in range(ndim - 1):
        part, cell = _expand(_pick(low[:, axis], which), _pick(high[:, axis] - low[:, axis] + 1, which))
        which, row = _pick(which, part), (_pick(row, part) + cell) * (last[axis + 1] + 1)
    first = _pick(starts, row + _pick(low[:, ndim - 1], which))
    part, point = _expand(first, _pick(starts, row + _pick(high[:, ndim - 1], which) + 1) - first)
    which = _pick(which, part)
    squares = torch.zeros_like(point, dtype=torch.float32)
    for axis in range(ndim):
        along = (_pick(points[:, axis], point) - _pick(centre[:, axis], which)) / _pick(sigma[:, axis], which)
        squares = squares + along * along
    inside = _where(squares < 1.3862943611198906)  # 2 ln 2
    return _pick(seeds, _pick(which, inside)), _pick(point, inside)


def _proposals(doubtful: Tensor, cell: Tensor, rank: Tensor, last: Tensor, ndim: int) -> Tensor:
    """The best doubtful point of each cell, unless a neighbouring cell has a better one."""
    cells = _pick(cell, doubtful)
    best = _pick(doubtful, _where(cells != torch.cat([cells[:1] - 1, cells[:-1]])))
    cells, ranks = _pick(cell, best), _pick(rank, best)
    around = torch.zeros([1], dtype=torch.long, device=cell.device)
    for axis in range(ndim):
        around = around * (last[axis] + 1)
        around = torch.cat([around - 1, around, around + 1])
    cells = cells + around.max()
    table = torch.zeros([int(cells.max() + around.max()) + 1], dtype=torch.long, device=cell.device)
    table = (table + ranks.max()).scatter(0, cells, ranks)
    rivals = _pick(table, (cells.unsqueeze(1) + around).flatten()).view(cells.size(0), -1)
    return _pick(best, _where((rivals < ranks.unsqueeze(1)).long().sum(1) == 0))


def cluster_in_graph(fields: Tensor, ndim: int, foreground: float, seed: float, min_size: int) -> Tensor:
    """The objects of `embedseg_postprocessing.cluster`, as int64 labels.

    Ids follow the objects' positions, not their seediness, so that the last digits of another
    machine's arithmetic do not reorder them.
    """
    flat = fields.flatten(1)
    labels = torch.zeros_like(flat[0], dtype=torch.long)
    pixels = _where(flat[2 * ndim] > foreground)
    score = _pick(flat[2 * ndim], pixels)
    if int((score > seed).long().sum()) > 0:
        count = pixels.size(0)
        index = torch.arange(count, device=fields.device)
        rest, points = pixels, flat[:ndim].index_select(1, pixels).t()
        position, extent = points[:, :0], index[:0]
        for back in range(ndim):
            length = fields.size(ndim - back)
            outer = torch.div(rest, length, rounding_mode="trunc")
            position = torch.cat([(rest - outer * length).float().unsqueeze(1), position], 1)
            extent = torch.cat([index[:1] + length, extent])
            rest = outer
        points = points + position
        size = flat[ndim : 2 * ndim].index_select(1, pixels).log().mean(1).exp().clamp(min=1.0)
        last = (extent.float() / size).long()
        where = _cells(points, size, last)
        cell, cells = torch.zeros_like(pixels), index[:1] + 1
        for axis in range(ndim):
            cell, cells = cell * (last[axis] + 1) + where[:, axis], cells * (last[axis] + 1)

        # A lower rank is better: higher seediness, then the earlier pixel.
        level = 1073741824 - (score * 1073741824.0).long()
        order = torch.sort(cell * 1073741825 + level)[1]
        rank = _pick(level * count + index, order)
        cell, pixels, points = _pick(cell, order), _pick(pixels, order), _pick(points, order)
        candidate = _pick(score, order) > seed
        starts = torch.zeros([int(cells.sum()) + 1], dtype=torch.long, device=fields.device)
        starts = starts.scatter_add(0, cell + 1, torch.ones_like(cell)).cumsum(0)

        nobody = torch.zeros_like(rank) + 1073741825 * count
        owner, seeds, members = nobody, index[:0], index[:0]  # owner: the rank of a point's best seed
        doubtful = _where(candidate)
        while doubtful.size(0) > 0:
            new = _proposals(doubtful, cell, rank, last, ndim)
            sigma = flat[ndim : 2 * ndim].index_select(1, _pick(pixels, new)).t()
            by, covered = _covered(new, points, sigma, size, last, starts, ndim)
            # A seed is its own member even if its fields are not finite, so the loop always ends.
            by, covered = torch.cat([new, by]), torch.cat([new, covered])
            owner = _lower(owner, covered, _pick(rank, by))
            seeds, members = torch.cat([seeds, by]), torch.cat([members, covered])
            standing = _where(_pick(owner == rank, seeds))
            if standing.size(0) < seeds.size(0):
                seeds, members = _pick(seeds, standing), _pick(members, standing)
                owner = _lower(nobody, members, _pick(rank, seeds))
            doubtful = _where(candidate & (owner > rank))

        won = _where(_pick(owner, members) == _pick(rank, seeds))
        group = torch.zeros_like(rank).scatter(0, _pick(members, won), _pick(seeds, won) + 1)
        empty = torch.zeros([count + 1], dtype=torch.long, device=fields.device)
        sizes = empty.scatter_add(0, group, (group > 0).long())
        kept = _where((sizes >= min_size) & (sizes > 0))
        if kept.size(0) > 0:
            middle = torch.div(
                _pick(empty.scatter_add(0, group, pixels), kept), _pick(sizes, kept), rounding_mode="trunc"
            )
            ids = empty.scatter(
                0, _pick(kept, torch.sort(middle * (count + 1) + kept)[1]), torch.ones_like(kept).cumsum(0)
            )
            labels = labels.scatter(0, pixels, _pick(ids, group))
    return labels.reshape_as(fields[0])
