"""EmbedSeg's loss.

With embeddings e_i = x_i + offset_i, and for object k its centre C_k and mean sigma,

    phi_k(e) = exp(-|(e - C_k) / sigma_k|^2 / 2)
    L = w_iou * Lovász(phi_k, S_k) + w_var * |raw sigma_i - its mean over S_k|^2 + w_seed * L_seed

where L_seed regresses seediness to phi_k inside object k, and to 0 in the background.
"""

import numpy as np
import torch
from torch import Tensor

from embedseg_zoo.planning.plan import LossPlan, Plan
from embedseg_zoo.sampling.batches import Batch

# Beyond this squared Mahalanobis distance phi is under 0.0025, and a pixel of another object is left out.
NEAR = 12.0


class Loss:
    """For crops of one shape. `radius` scales the network's raw outputs, as in `FieldNet`."""

    def __init__(
        self, shape: tuple[int, ...], radius: tuple[float, ...], weights: LossPlan, device: torch.device
    ) -> None:
        axes = torch.meshgrid(*(torch.arange(n, device=device) for n in shape), indexing="ij")
        self.radius = torch.tensor(radius, device=device)
        # All lengths here are in radii, so that a raw offset can be added as it is.
        self.grid = torch.stack(axes).flatten(1) / self.radius[:, None]
        self.weights = weights

    @classmethod
    def of(cls, plan: Plan, device: torch.device) -> "Loss":
        binning = plan.network.binning
        shape = tuple(side // factor for side, factor in zip(plan.sampling.crop, binning, strict=True))
        radius = tuple(length / factor for length, factor in zip(plan.object_radius, binning, strict=True))
        return cls(shape, radius, plan.loss, device)

    def __call__(self, raw: Tensor, batch: Batch) -> Tensor:
        ndim, area = self.grid.shape
        offset, raw_sigma, raw_seed = raw.float().flatten(2).transpose(0, 1).contiguous().split([ndim, ndim, 1])
        seediness = raw_seed.flatten().sigmoid()
        background = batch.labelled.index_fill(0, batch.pixels, False)
        seed = (seediness.square() * background).sum()
        labelled = batch.labelled.sum().clamp(min=1)
        count = len(batch.sizes)
        if not count:
            return torch.div(self.weights.seed_weight * seed, labelled)

        embedding = (offset + self.grid[:, None]).flatten(1)
        owner = torch.repeat_interleave(batch.sizes)

        def mean(values: Tensor) -> Tensor:
            return values.new_zeros(len(values), count).scatter_add(1, owner.expand_as(values), values) / batch.sizes

        own_sigma = _take(raw_sigma.flatten(1), batch.pixels)
        variance = mean((own_sigma - _take(mean(own_sigma).detach(), owner)).square()).sum() / count
        sigma = mean(own_sigma.clamp(-6, 6).exp()) / 2
        centre = mean(_take(embedding, batch.pixels)) if batch.centres is None else (batch.centres / self.radius).T

        others, near = _near(embedding.view(ndim, -1, area), centre, sigma, owner, batch)
        objects, pixels = torch.cat([owner, others]), torch.cat([batch.pixels, near])
        distance = (_take(embedding, pixels) - _take(centre, objects)) * _take(1 / sigma, objects)
        phi = torch.exp(-0.5 * distance.square().sum(0))
        iou = _lovasz(phi, objects, batch.sizes, len(owner)) / count

        miss = seediness.gather(0, batch.pixels) - phi[: len(owner)].detach()
        seed = (seed + self.weights.foreground_weight * miss.square().sum()) / labelled
        total: Tensor = (
            self.weights.iou_weight * iou + self.weights.variance_weight * variance + self.weights.seed_weight * seed
        )
        return total


def _take(values: Tensor, index: Tensor) -> Tensor:
    return values.gather(1, index.expand(len(values), -1))


@torch.no_grad()
def _near(embedding: Tensor, centre: Tensor, sigma: Tensor, owner: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
    """The (object, pixel) pairs in which a labelled pixel outside the object embeds near its centre."""
    area = embedding.shape[2]
    labelled = batch.labelled.view(-1, area)
    # The squared distance is linear in (e^2, e), so one matrix product gives it for all pairs.
    factors = torch.cat([1 / sigma.square(), -2 * centre / sigma.square()]).T
    limit = NEAR - (centre / sigma).square().sum(0)[:, None]
    ends = [0, *batch.sizes.cumsum(0).tolist()]
    objects, pixels, first = [], [], 0
    for crop, count in enumerate(batch.counts):
        powers = torch.cat([embedding[:, crop].square(), embedding[:, crop]])
        rows = max(1, 2**22 // area)
        for start in range(first, first + count, rows):
            stop = min(start + rows, first + count)
            close = factors[start:stop] @ powers < limit[start:stop]
            own = slice(ends[start], ends[stop])
            close[owner[own] - start, batch.pixels[own] - crop * area] = False
            close &= labelled[crop]
            at = _nonzero(close)
            row = at // area
            objects.append(row + start)
            pixels.append(at + (crop - row) * area)
        first += count
    return torch.cat(objects), torch.cat(pixels)


def _nonzero(flags: Tensor) -> Tensor:
    """On a CPU, NumPy finds and sorts several times faster than torch."""
    return torch.from_numpy(np.flatnonzero(flags.numpy())) if flags.is_cpu else flags.flatten().nonzero()[:, 0]


def _sorted(keys: Tensor) -> Tensor:
    return torch.from_numpy(np.sort(keys.numpy())) if keys.is_cpu else keys.sort().values


def _lovasz(phi: Tensor, objects: Tensor, sizes: Tensor, members: int) -> Tensor:
    """The sum over objects of the Lovász extension of 1 - IoU. The first `members` pairs are true."""
    error = torch.cat([1 - phi[:members], phi[members:]])
    with torch.no_grad():
        # One sort for all objects, of keys that pack the object, its falling errors and the pair's place.
        bits, level = len(phi).bit_length(), ((1 - error.nan_to_num()) * 2**16).long()
        place = torch.arange(len(phi), device=phi.device)
        keys = _sorted((objects << 17 | level) << bits | place)
        order = keys & (2**bits - 1)
        objects, true = keys >> (bits + 17), order < members
        totals = torch.bincount(objects, minlength=len(sizes))
        size = sizes.gather(0, objects)
        # How many true and false pixels of its object are at least as wrong as each pixel.
        missed = true.cumsum(0) - (sizes.cumsum(0) - sizes).gather(0, objects)
        added = place + 1 - (totals.cumsum(0) - totals).gather(0, objects) - missed
        union = (size + added).float()
        step = torch.where(true, 1 / union, (size - missed) / (union * (union - 1).clamp(min=1)))
        weight = torch.empty_like(step).scatter_(0, order, step)
    return (error * weight).sum()
