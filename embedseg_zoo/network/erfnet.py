"""The branched ERF-Net (Romera et al. 2018; Neven et al. 2019), for 2D and 3D.

Packages carry this file as part of their architecture, so it imports torch alone
and stays within what TorchScript compiles.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn


def _layer(kind: str, ndim: int, *args: Any, **kwargs: Any) -> nn.Module:
    layer: nn.Module = getattr(nn, f"{kind}{ndim}d")(*args, **kwargs)
    return layer


def _norm(ndim: int, width: int) -> nn.Module:
    return _layer("BatchNorm", ndim, width, eps=1e-3)


class Down(nn.Module):
    """A strided convolution beside a max-pool."""

    def __init__(self, before: int, after: int, stride: Sequence[int]) -> None:
        super().__init__()
        ndim = len(stride)
        self.conv = _layer("Conv", ndim, before, after - before, 3, tuple(stride), 1)
        self.pool = _layer("MaxPool", ndim, tuple(stride))
        self.norm = _norm(ndim, after)

    def forward(self, x: Tensor) -> Tensor:
        return torch.relu_(self.norm(torch.cat([self.conv(x), self.pool(x)], 1)))


class Block(nn.Module):
    """A residual block of two 3-wide convolutions, the second dilated."""

    def __init__(self, width: int, dilation: Sequence[int], dropout: float, factorise: bool) -> None:
        super().__init__()
        ndim = len(dilation)
        kernels = [[3] * ndim]
        if factorise:
            kernels = [[3 if a == axis else 1 for a in range(ndim)] for axis in range(ndim)]
        layers: list[nn.Module] = []
        for gaps in ([1] * ndim, dilation):
            for kernel in kernels:
                spread = tuple(g if k == 3 else 1 for g, k in zip(gaps, kernel, strict=True))
                padding = tuple(g * (k // 2) for g, k in zip(spread, kernel, strict=True))
                last = kernel is kernels[-1]
                layers.append(_layer("Conv", ndim, width, width, tuple(kernel), 1, padding, spread, bias=not last))
                if last:
                    layers.append(_norm(ndim, width))
                layers.append(nn.ReLU(inplace=True))
        layers[-1] = _layer("Dropout", ndim, dropout) if dropout else nn.Identity()
        self.body = nn.Sequential(*layers)

    def forward(self, x: Tensor) -> Tensor:
        return torch.relu_(self.body(x).add_(x))


class Up(nn.Module):
    """A strided transposed convolution, the encoder's features if `skip`, then blocks."""

    def __init__(self, before: int, after: int, stride: Sequence[int], blocks: list[Block], skip: bool) -> None:
        super().__init__()
        ndim, stride = len(stride), tuple(stride)
        # Beside a skip the kernel need not overlap, and then costs under half.
        shape = (stride, stride) if skip else (3, stride, 1, tuple(s - 1 for s in stride))
        self.body = nn.Sequential(_layer("ConvTranspose", ndim, before, after, *shape, bias=False), _norm(ndim, after))
        self.blocks = nn.Sequential(*blocks)
        self.skip = skip

    def forward(self, x: Tensor, beside: Tensor) -> Tensor:
        x = self.body(x)
        if self.skip:
            x = x.add_(beside)
        out: Tensor = self.blocks(torch.relu_(x))
        return out


class Decoder(nn.Module):
    """From the coarsest features back to `outputs` values for each pixel."""

    def __init__(self, ups: list[Up], width: int, outputs: int, stride: Sequence[int]) -> None:
        super().__init__()
        self.ups = nn.ModuleList(ups)
        self.head = _layer("ConvTranspose", len(stride), width, outputs, tuple(stride), tuple(stride))
        for parameter in self.head.parameters():
            nn.init.zeros_(parameter)

    def forward(self, features: list[Tensor]) -> Tensor:
        x = features[-1]
        for i, up in enumerate(self.ups):
            x = up(x, features[-2 - i])
        out: Tensor = self.head(x)
        return out


class Enlarge(nn.Module):
    """Linear interpolation. Scripted, `nn.Upsample` names operations that an older torch cannot load."""

    def __init__(self, factors: Sequence[int]) -> None:
        super().__init__()
        self.factors = [float(factor) for factor in factors]

    def forward(self, x: Tensor) -> Tensor:
        if len(self.factors) == 2:
            out: Tensor = torch.ops.aten.upsample_bilinear2d(x, None, False, self.factors)
        else:
            out = torch.ops.aten.upsample_trilinear3d(x, None, False, self.factors)
        return out


class ErfNet(nn.Module):
    """Images (B, C, *spatial) to raw offsets, sigmas and seediness (B, 2D + 1, *spatial).

    `widths`, `strides`, `dilations` and `dropout` have one entry for each encoder stage,
    and `decoder_blocks` one for each stage but the coarsest. Sizes must be multiples of
    `multiple`. With `branched`, seediness has a whole decoder of its own.

    With `shrink`, images are binned by so many pixels along each axis, and the outputs enlarged
    again. In training mode neither is done: the crops come binned, which saves work on them too.
    """

    def __init__(
        self,
        *,
        channels: int,
        radius: Sequence[float],
        widths: Sequence[int],
        strides: Sequence[Sequence[int]],
        dilations: Sequence[Sequence[int]],
        dropout: Sequence[float],
        decoder_blocks: Sequence[int],
        factorise: bool,
        skips: bool,
        branched: bool,
        shrink: Sequence[int] = (),
    ) -> None:
        super().__init__()
        self.ndim = ndim = len(radius)
        self.channels = channels
        self.radius = [float(r) for r in radius]
        self.multiple = list(shrink) or [1] * ndim
        shrinks = max(self.multiple) > 1
        self.binning = _layer("AvgPool", ndim, tuple(shrink)) if shrinks else nn.Identity()
        self.enlarging = Enlarge(shrink) if shrinks else nn.Identity()
        stages = []
        for stage, (width, stride) in enumerate(zip(widths, strides, strict=True)):
            self.multiple = [m * s for m, s in zip(self.multiple, stride, strict=True)]
            blocks = [Block(width, [d] * ndim, dropout[stage], factorise) for d in dilations[stage]]
            stages.append(nn.Sequential(Down([channels, *widths][stage], width, stride), *blocks))
        self.encoder = nn.ModuleList(stages)

        def decoder(outputs: int) -> Decoder:
            ups = []
            for stage in reversed(range(len(widths) - 1)):
                blocks = [Block(widths[stage], [1] * ndim, 0, factorise) for _ in range(decoder_blocks[stage])]
                ups.append(Up(widths[stage + 1], widths[stage], strides[stage + 1], blocks, skips))
            return Decoder(ups, widths[0], outputs, strides[0])

        self.decoders = nn.ModuleList(map(decoder, [2 * ndim, 1] if branched else [2 * ndim + 1]))

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            x = self.binning(x)
        features: list[Tensor] = []
        for stage in self.encoder:
            x = stage(x)
            features.append(x)
        outputs: list[Tensor] = []
        for decoder in self.decoders:
            outputs.append(decoder(features))
        x = outputs[0] if len(outputs) == 1 else torch.cat(outputs, 1)
        if not self.training:
            x = self.enlarging(x)
        return x
