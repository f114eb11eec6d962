"""EmbedSeg's loss, from the paper's appendix "Details on Training EmbedSeg in 2D and 3D".

Pixel i lies at x_i, and predicts an offset o_i, a bandwidth σ_i for each axis, and a seediness s_i.
Its embedding is e_i = x_i + o_i. Object k has the pixels S_k and the centre C_k. That is its medoid, as in the paper;
its centroid; or, if `centre` is "learned" as in the fast recipe, the mean of e_i over S_k.
The equations are numbered as in the paper:

    φ_k(e) = exp(−‖(e − C_k) / σ_k‖² / 2)                                      (1, 2)
    σ_k    = the mean of σ_i over S_k                                          (3)
    L_IoU  = the mean over k of Lovász(φ_k, S_k)
    L_seed = (w_fg Σ_k Σ_{i in S_k} (s_i − φ_k(e_i))² + Σ_background s_i²) / the labelled pixels   (4)
    L_var  = the mean over k of the variance of log σ_i over S_k, summed over the axes            (5)
    L      = w_IoU L_IoU + w_var L_var + w_seed L_seed                         (6)

The paper takes the variance of σ itself. That of its logarithm does not depend on the objects' size.
For a model that finds sizes, the mean in L_IoU is weighted; see `Batch.weights`.

Learned centres can all drift the same way without changing L, and Adam would carry them far off their objects.
So a further term keeps the mean of o_i over all objects' pixels at 0.

An object that is cut by unlabelled slices shows neither its centre along z nor a neighbour that would limit its
σ along z. `cut_objects` finds that centre, σ is fixed, and a further term pulls both outputs towards these.

Units: every length here is in object radii, so that the network's raw offset is o_i as it is, and σ_i is
exp(raw) / 2. `FieldNet` gives the same in pixels.

Shapes: B crops of P pixels in D dimensions hold K objects of N pixels in all, as in `Batch`. A *pair* is an
object and a pixel at which its φ is computed: its own pixels, and those others that embed near its centre.
"""

from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from embedseg_zoo.network.fields import FieldNet
from embedseg_zoo.planning.plan import LossPlan, Plan
from embedseg_zoo.sampling.batches import Batch
from embedseg_zoo.training.loss.cut_objects import CutObjectFinder, Pairs
from embedseg_zoo.training.loss.lovasz import lovasz_loss
from embedseg_zoo.training.loss.neighbours import Neighbours

# For a model that finds sizes: the weight of its size output, and the miss in octaves below which it is squared.
SIZE_WEIGHT = 0.3
SMALL_SIZE_MISS = 0.3
# Nothing else acts on the drift of learned centres, so a slight weight is enough.
DRIFT_WEIGHT = 0.02


class Loss:
    """For crops of `shape`, with objects of `radius`. Both are in the binned pixels that the network trains on."""

    def __init__(
        self, shape: tuple[int, ...], radius: tuple[float, ...], weights: LossPlan, device: torch.device
    ) -> None:
        self._weights = weights
        self._radius = torch.tensor(radius, device=device)
        coordinates = torch.meshgrid(*(torch.arange(length, device=device) for length in shape), indexing="ij")
        self._positions = torch.stack(coordinates).flatten(1) / self._radius[:, None]  # x_i, as (D, P)
        self._cut_object_finder = CutObjectFinder(shape, radius[0], device)

    @classmethod
    def of(cls, plan: Plan, device: torch.device) -> Self:
        binning = plan.network.binning
        shape = tuple(side // factor for side, factor in zip(plan.sampling.crop, binning, strict=True))
        radius = tuple(length / factor for length, factor in zip(plan.object_radius, binning, strict=True))
        return cls(shape, radius, plan.loss, device)

    def __call__(self, raw: Tensor, batch: Batch) -> Tensor:
        """L, as a scalar, from the network's output `raw` (B, 2D + 1, *spatial).

        In training mode the network neither bins nor enlarges, so `raw` has the binned crop's shape.
        """
        if batch.log_sizes is None:
            return self._embedding_loss(raw, batch)
        return self._embedding_loss(raw[:, :-1], batch) + SIZE_WEIGHT * _size_loss(raw[:, -1].float(), batch.log_sizes)

    def _embedding_loss(self, raw: Tensor, batch: Batch) -> Tensor:
        weights = self._weights
        ndim, area = self._positions.shape
        by_channel = raw.float().flatten(2).transpose(0, 1).contiguous()  # (2D + 1, B, P)
        offset, raw_sigma, raw_seediness = by_channel.split([ndim, ndim, 1])
        seediness = raw_seediness.flatten().sigmoid()  # (B * P,)

        is_background = batch.labelled.index_fill(0, batch.pixels, False)
        background_error = (seediness.square() * is_background).sum()
        labelled_pixels = batch.labelled.sum().clamp(min=1)
        object_count = len(batch.sizes)
        if not object_count:
            return torch.div(weights.seed_weight * background_error, labelled_pixels)

        embedding = (offset + self._positions[:, None]).flatten(1)  # (D, B * P)
        own = Pairs(objects=torch.repeat_interleave(batch.sizes, output_size=len(batch.pixels)), pixels=batch.pixels)

        def object_means(values: Tensor) -> Tensor:
            """(D, N) to (D, K)."""
            sums = values.new_zeros(ndim, object_count).scatter_add(1, own.objects.expand_as(values), values)
            return sums / batch.sizes

        own_raw_sigma = _columns(raw_sigma.flatten(1), own.pixels)  # (D, N)
        deviation = own_raw_sigma - _columns(object_means(own_raw_sigma).detach(), own.objects)
        variance_loss = object_means(deviation.square()).sum() / object_count

        sigma = object_means(own_raw_sigma.clamp(-FieldNet.MAX_LOG_SIGMA, FieldNet.MAX_LOG_SIGMA).exp()) / 2  # (D, K)
        if batch.centres is None:
            centre = object_means(_columns(embedding, own.pixels))  # (D, K)
        else:
            centre = (batch.centres / self._radius).T

        cut = None
        if batch.cuts_along_z:
            cut = self._cut_object_finder.cut_objects(own, batch.labelled, embedding, seediness, centre, sigma)
            centre, sigma = cut.centre, cut.sigma

        neighbours = Neighbours(embedding.view(ndim, -1, area), centre, sigma, own, batch)
        is_near = None
        if cut is not None:
            others = self._cut_object_finder.surely_outside(neighbours.listed(), own, cut, is_background)
        elif neighbours.are_cheaper_to_flag:
            others, is_near = neighbours.flagged()
        else:
            others = neighbours.listed()
        pairs = Pairs(torch.cat([own.objects, others.objects]), torch.cat([own.pixels, others.pixels]))
        phi = _phi(embedding, centre, sigma, pairs)
        if is_near is not None:  # where φ is 0 outside an object, the loss has neither error nor gradient
            phi = phi * torch.cat([is_near.new_ones(len(own.pixels)), is_near])
        iou_loss = lovasz_loss(phi, pairs.objects, batch.sizes, batch.weights, len(own.pixels)) / object_count

        # Seediness follows φ, and must not pull φ towards itself.
        miss = seediness.gather(0, own.pixels) - phi[: len(own.pixels)].detach()
        seed_loss = (background_error + weights.foreground_weight * miss.square().sum()) / labelled_pixels

        total: Tensor = (
            weights.iou_weight * iou_loss + weights.variance_weight * variance_loss + weights.seed_weight * seed_loss
        )
        if batch.centres is None:
            # Labelled slices may all lie to one side of their centres, which is no drift along z.
            drifting = offset if cut is None else offset[1:]
            total = total + DRIFT_WEIGHT * _drift_loss(_columns(drifting.flatten(1), own.pixels))
        return total if cut is None else total + weights.iou_weight * cut.loss(embedding[0], own_raw_sigma[0], own)


def _size_loss(predicted: Tensor, log_sizes: Tensor) -> Tensor:
    """The mean miss over the objects' pixels, in octaves. `log_sizes` is NaN at all others."""
    is_object = ~log_sizes.isnan()
    miss = functional.smooth_l1_loss(predicted, log_sizes.nan_to_num(), reduction="none", beta=SMALL_SIZE_MISS)
    return (miss * is_object).sum() / is_object.sum().clamp(min=1)


def _drift_loss(own_offset: Tensor) -> Tensor:
    """From the offsets (D, N) of the objects' pixels. Its slope is bounded, so that a far drift upsets no run."""
    drift = own_offset.mean(1)
    return functional.smooth_l1_loss(drift, torch.zeros_like(drift), reduction="sum")


def _phi(embedding: Tensor, centre: Tensor, sigma: Tensor, pairs: Pairs) -> Tensor:
    """Equation 1, for each pair."""
    from_centre = _columns(embedding, pairs.pixels) - _columns(centre, pairs.objects)
    in_sigmas = from_centre * _columns(1 / sigma, pairs.objects)
    return torch.exp(-0.5 * in_sigmas.square().sum(0))


def _columns(values: Tensor, index: Tensor) -> Tensor:
    """`values[:, index]`, with a faster backward pass."""
    return values.gather(1, index.expand(len(values), -1))
