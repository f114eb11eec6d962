"""Ready a network for inference."""

import copy

from torch import nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from embedseg_zoo.network.erfnet import ErfNet

Convolution = nn.Conv2d | nn.Conv3d | nn.ConvTranspose2d | nn.ConvTranspose3d
BatchNorm = nn.BatchNorm2d | nn.BatchNorm3d


def folded(network: ErfNet) -> ErfNet:
    """A copy for inference, with each batch norm that follows a convolution folded into it."""
    network = copy.deepcopy(network).eval().requires_grad_(False)
    sequences = [module for module in network.modules() if isinstance(module, nn.Sequential)]
    for layers in sequences:
        for index in range(len(layers) - 1):
            conv, norm = layers[index], layers[index + 1]
            if isinstance(conv, Convolution) and isinstance(norm, BatchNorm):
                layers[index] = fuse_conv_bn_eval(conv, norm, conv.transposed)
                layers[index + 1] = nn.Identity()
    return network
