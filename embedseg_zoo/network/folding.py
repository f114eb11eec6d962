"""Ready a network for inference."""

import copy

import torch
from torch import nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from embedseg_zoo.network.erfnet import ErfNet


def folded(network: ErfNet) -> ErfNet:
    """A copy for inference, with each batch norm that follows a convolution folded into it."""
    network = copy.deepcopy(network).eval().requires_grad_(False)
    for layers in [module for module in network.modules() if isinstance(module, nn.Sequential)]:
        for i in range(1, len(layers)):
            conv, norm = layers[i - 1], layers[i]
            if isinstance(conv, nn.modules.conv._ConvNd) and isinstance(norm, nn.modules.batchnorm._BatchNorm):
                layers[i - 1], layers[i] = fuse_conv_bn_eval(conv, norm, conv.transposed), nn.Identity()
    return network


def channels_last(ndim: int) -> torch.memory_format:
    return torch.channels_last if ndim == 2 else torch.channels_last_3d
