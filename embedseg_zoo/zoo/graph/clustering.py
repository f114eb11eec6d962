"""Seed clustering inside a package's graph. `embedseg_postprocessing.cluster` states the rule.

One pass for each object would be slow here, and quadratic in ONNX, where every update copies its
tensor. So all objects are found together. A seed *covers* the points whose phi under it is above 0.5.
The paper's seeds are the one set in which a candidate is a seed exactly if no better seed covers it.
Each round adds candidates that lack such cover, and withdraws seeds that gained it. The best candidate
in doubt is settled for good each time, and in practice a few rounds settle all.

Points are the embeddings of the N foreground pixels, sorted by the cells of a grid, so that a seed need
look only at the cells near it. TorchScript reads no module constants, so numbers are named where they are used.
"""

import torch
from torch import Tensor

from embedseg_zoo.zoo.graph.components import is_no_speck
from embedseg_zoo.zoo.graph.indexing import expand_ranges, floor_divide, pick, scatter_minimum, where, zeros


def cluster_in_graph(
    fields: Tensor,
    ndim: int,
    foreground: float,
    seed_threshold: float,
    min_size: int,
    min_relative_size: float = 0.0,
    speck_share: float = 0.0,
) -> Tensor:
    """Fields (2D + 1, *spatial) to int64 labels (*spatial). Specks go before sizes are counted, as in `predict`."""
    flat = fields.flatten(1)
    labels = torch.zeros_like(flat[0], dtype=torch.long)
    pixels = where(flat[2 * ndim] > foreground)
    seediness = pick(flat[2 * ndim], pixels)
    if int((seediness > seed_threshold).long().sum()) > 0:
        positions, image_shape = _positions(pixels, fields, ndim)
        points = flat[:ndim].index_select(1, pixels).t() + positions
        sigmas = flat[ndim : 2 * ndim].index_select(1, pixels).t()

        cell_size = sigmas.log().mean(0).exp().clamp(min=1.0)
        last_cell = (image_shape.float() / cell_size).long()
        cell, cell_count = _flat_cells(points, cell_size, last_cell, ndim)
        order, rank = _by_cell_and_rank(cell, seediness)
        cell = pick(cell, order)
        cell_starts = zeros(cell_count + 1, cell).scatter_add(0, cell + 1, torch.ones_like(cell)).cumsum(0)

        is_candidate = pick(seediness, order) > seed_threshold
        points, sigmas = pick(points, order), pick(sigmas, order)
        group = _groups(points, sigmas, rank, is_candidate, cell, cell_size, last_cell, cell_starts, ndim)
        pixels = pick(pixels, order)
        if speck_share > 0:
            groups = labels.scatter(0, pixels, group).reshape_as(fields[:1].unsqueeze(0))
            group = group * pick(is_no_speck(groups, ndim, speck_share), pixels).long()
        least_sizes = (min_relative_size * sigmas.prod(1)).clamp(min=float(min_size))
        labels = labels.scatter(0, pixels, _ids_by_position(group, pixels, least_sizes))
    return labels.reshape_as(fields[0])


def _positions(pixels: Tensor, fields: Tensor, ndim: int) -> tuple[Tensor, Tensor]:
    """The coordinates (N, D) of flat indices, and the image's shape (D,)."""
    rest = pixels
    positions, shape = pixels.float().unsqueeze(1)[:, :0], pixels[:0]
    for back in range(ndim):
        length = zeros(1, pixels) + fields.size(ndim - back)
        outer = floor_divide(rest, length)
        positions = torch.cat([(rest - outer * length).float().unsqueeze(1), positions], 1)
        shape = torch.cat([length, shape])
        rest = outer
    return positions, shape


def _cells(points: Tensor, cell_size: Tensor, last_cell: Tensor) -> Tensor:
    """Each point's cell (N, D). Points beyond the image share the outermost cells."""
    return torch.minimum((points / cell_size).clamp(min=0.0), last_cell.float()).long()


def _flat_cells(points: Tensor, cell_size: Tensor, last_cell: Tensor, ndim: int) -> tuple[Tensor, int]:
    """Each point's cell as one number (N,), and the number of cells."""
    cells = _cells(points, cell_size, last_cell)
    flat, count = torch.zeros_like(cells[:, 0]), zeros(1, points) + 1
    for axis in range(ndim):
        flat = flat * (last_cell[axis] + 1) + cells[:, axis]
        count = count * (last_cell[axis] + 1)
    return flat, int(count.sum())


def _by_cell_and_rank(cell: Tensor, seediness: Tensor) -> tuple[Tensor, Tensor]:
    """The order that sorts points by cell, best first; and their ranks in that order.

    A lower rank is better: higher seediness, then the earlier pixel.
    """
    levels = 1 << 30  # more than float32 can tell apart near 1
    level = levels - (seediness * float(levels)).long()
    order = torch.sort(cell * (levels + 1) + level)[1]
    count = cell.size(0)
    rank = level * count + torch.arange(count, device=cell.device)
    return order, pick(rank, order)


def _groups(
    points: Tensor,
    sigmas: Tensor,
    rank: Tensor,
    is_candidate: Tensor,
    cell: Tensor,
    cell_size: Tensor,
    last_cell: Tensor,
    cell_starts: Tensor,
    ndim: int,
) -> Tensor:
    """For each point, 1 + the index of the best seed that covers it, or else 0."""
    nobody = torch.zeros_like(rank) + rank.max() + 1
    owner = nobody  # the rank of each point's best seed
    seeds, members = rank[:0], rank[:0]  # pairs of a seed and a point that it covers
    doubtful = where(is_candidate)
    while doubtful.size(0) > 0:
        new = _proposals(doubtful, cell, rank, last_cell, ndim)
        covering, covered = _cover(new, points, sigmas, cell_size, last_cell, cell_starts, ndim)
        # A seed is its own member even if its fields are not finite, so the loop always ends.
        covering, covered = torch.cat([new, covering]), torch.cat([new, covered])
        owner = scatter_minimum(owner, covered, pick(rank, covering))
        seeds, members = torch.cat([seeds, covering]), torch.cat([members, covered])

        is_own_best_seed = owner == rank
        standing = where(pick(is_own_best_seed, seeds))
        if standing.size(0) < seeds.size(0):
            seeds, members = pick(seeds, standing), pick(members, standing)
            owner = scatter_minimum(nobody, members, pick(rank, seeds))
        lacks_better_cover = owner > rank
        doubtful = where(is_candidate & lacks_better_cover)

    won = where(pick(owner, members) == pick(rank, seeds))
    return torch.zeros_like(rank).scatter(0, pick(members, won), pick(seeds, won) + 1)


def _proposals(doubtful: Tensor, cell: Tensor, rank: Tensor, last_cell: Tensor, ndim: int) -> Tensor:
    """The best doubtful point of each cell, unless a neighbouring cell has a better one."""
    cells = pick(cell, doubtful)
    first_of_its_cell = cells != torch.cat([cells[:1] - 1, cells[:-1]])
    best = pick(doubtful, where(first_of_its_cell))
    ranks = pick(rank, best)

    steps = zeros(1, cell)  # from a cell to itself and its neighbours
    for axis in range(ndim):
        steps = steps * (last_cell[axis] + 1)
        steps = torch.cat([steps - 1, steps, steps + 1])
    cells = pick(cell, best) + steps.max()  # so that no step leads below 0
    worst = zeros(int(cells.max() + steps.max()) + 1, cell) + ranks.max()
    rank_in_cell = worst.scatter(0, cells, ranks)
    rivals = pick(rank_in_cell, (cells.unsqueeze(1) + steps).flatten()).view(cells.size(0), -1)
    better_rivals = (rivals < ranks.unsqueeze(1)).long().sum(1)
    return pick(best, where(better_rivals == 0))


def _cover(
    seeds: Tensor, points: Tensor, sigmas: Tensor, cell_size: Tensor, last_cell: Tensor, cell_starts: Tensor, ndim: int
) -> tuple[Tensor, Tensor]:
    """Every pair of one of these seeds and a point that it covers."""
    limit = 1.3862943611198906  # 2 ln 2: phi = exp(-d² / 2) is above 0.5 where d² is below it
    reach = 1.18  # in sigmas; a little over the limit's root
    centre, sigma = pick(points, seeds), pick(sigmas, seeds)
    low = _cells(centre - reach * sigma, cell_size, last_cell)
    high = _cells(centre + reach * sigma, cell_size, last_cell)

    # The rows of cells within each seed's reach. In a row, the points to look at lie side by side.
    seed = torch.arange(seeds.size(0), device=seeds.device)
    row = torch.zeros_like(seed)
    for axis in range(ndim - 1):
        which, cell = expand_ranges(pick(low[:, axis], seed), pick(high[:, axis] - low[:, axis] + 1, seed))
        seed = pick(seed, which)
        row = (pick(row, which) + cell) * (last_cell[axis + 1] + 1)
    start = pick(cell_starts, row + pick(low[:, ndim - 1], seed))
    stop = pick(cell_starts, row + pick(high[:, ndim - 1], seed) + 1)
    which, point = expand_ranges(start, stop - start)
    seed = pick(seed, which)

    squared_distance = torch.zeros_like(point, dtype=torch.float32)
    for axis in range(ndim):
        along = (pick(points[:, axis], point) - pick(centre[:, axis], seed)) / pick(sigma[:, axis], seed)
        squared_distance = squared_distance + along * along
    inside = where(squared_distance < limit)
    return pick(seeds, pick(seed, inside)), pick(point, inside)


def _ids_by_position(group: Tensor, pixels: Tensor, least_sizes: Tensor) -> Tensor:
    """Each point's id, or 0 if its group is smaller than `least_sizes` says at the group's seed.

    Ids follow the objects' positions, not their seediness, so that the last digits of another machine's
    arithmetic do not reorder them.
    """
    groups = group.size(0) + 1
    ids = zeros(groups, group)
    sizes = ids.scatter_add(0, group, (group > 0).long())
    least_of_group = torch.cat([least_sizes[:1], least_sizes])  # group 0 has no seed, and no members
    kept = where((sizes.float() >= least_of_group) & (sizes > 0))
    if kept.size(0) > 0:
        mean_pixel = floor_divide(pick(ids.scatter_add(0, group, pixels), kept), pick(sizes, kept))
        by_position = torch.sort(mean_pixel * groups + kept)[1]
        ids = ids.scatter(0, pick(kept, by_position), torch.ones_like(kept).cumsum(0))
    return pick(ids, group)
