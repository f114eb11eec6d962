"""Carry a model's weights over to a network with other channels, object size or resolution."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from embedseg_zoo.models.bundle import ModelBundle, build_network
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.models.roles import COLOURS, role_mix
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.network.fields import FieldNet

FIRST_KERNEL = "encoder.0.0.conv.weight"


@torch.no_grad()
def transferred(parent: ModelBundle, spec: ModelConfig) -> ErfNet:
    """The network of `spec`, set to do what `parent` does as nearly as it can. What is new starts out silent."""
    network = build_network(spec)
    weights = dict(parent.network.state_dict())
    weights |= _head_weights(parent, spec)
    if spec.channels != parent.spec.channels:
        weights[FIRST_KERNEL] = _first_kernel(parent.spec, weights[FIRST_KERNEL], spec.channels)

    for name, target in network.state_dict().items():
        source = weights[name]
        if target.ndim > 1:
            source = _with_footprint(source, target.shape[2:])
            target.zero_()
        shared = tuple(slice(min(lengths)) for lengths in zip(source.shape, target.shape, strict=True))
        target[shared] = source[shared]
    return network


def _first_kernel(parent: ModelConfig, kernel: Tensor, channels: int) -> Tensor:
    """For so many channels. It starts by taking them as the parent would or, if it would not, by taking their mean."""
    mix = role_mix(parent.input.roles, channels, is_picture=channels == COLOURS) or ()
    if len(mix) != parent.channels:
        mix = ((1 / channels,) * channels,) * parent.channels
    of_channels, of_logarithm = kernel.tensor_split([parent.channels], dim=1)
    return torch.cat([torch.einsum("oi...,ic->oc...", of_channels, torch.tensor(mix)), of_logarithm], dim=1)


def _head_weights(parent: ModelBundle, spec: ModelConfig) -> dict[str, Tensor]:
    """The last layer, for the new unit of length: it gives offsets, and the log of sigmas, in object radii."""
    old, ndim = parent.spec, parent.spec.ndim
    head = parent.network.decoders[0].get_submodule("head")
    kernel, bias = head.get_parameter("weight").clone(), head.get_parameter("bias").clone()
    if spec.network.follow_offsets and not old.network.follow_offsets:
        bias[:ndim] -= _drift(parent)  # an offset can be followed only if it lands in its object
    for axis in range(ndim):
        from_end = axis - ndim
        zoom = _pixels_per_feature(spec, from_end) / _pixels_per_feature(old, from_end)
        factor = zoom * old.radius[from_end] / spec.radius[from_end]
        kernel[:, axis] *= factor
        bias[axis] *= factor
        bias[ndim + axis] += math.log(factor)
    return {"decoders.0.head.weight": kernel, "decoders.0.head.bias": bias}


def _drift(parent: ModelBundle) -> Tensor:
    """How far a model's centres lie beside its objects: the mean offset in its sample's foreground, in radii."""
    ndim = parent.spec.ndim
    field_net = FieldNet(parent.network).eval()
    batch = torch.tensor(parent.sample)[None]
    raw = field_net.raw(batch)[0].flatten(1)
    offset, logit = raw[:ndim], raw[2 * ndim]
    # Each pixel's seediness over the sum of all. In logarithms, that sum cannot round to 0.
    share_of_foreground = functional.logsigmoid(logit).softmax(0)
    return offset @ share_of_foreground


def _pixels_per_feature(spec: ModelConfig, axis: int) -> int:
    """How many of the image's pixels one of the first stage's features covers along `axis`."""
    return spec.network.binning[axis] * spec.network.strides[0][axis]


def _with_footprint(kernel: Tensor, size: torch.Size) -> Tensor:
    """A transposed convolution's kernel for another stride. All the pixels that it writes get the same."""
    for axis, length in enumerate(size, start=2):
        if kernel.size(axis) != length:
            kernel = kernel.mean(dim=axis, keepdim=True).repeat_interleave(length, dim=axis)
    return kernel
