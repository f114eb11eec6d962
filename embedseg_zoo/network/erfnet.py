"""The branched ERF-Net (Romera et al. 2018; Neven et al. 2019), for 2D and 3D.

Packages carry this file as part of their architecture, so it imports torch alone
and stays within what TorchScript compiles.
"""

import math
from collections.abc import Sequence
from typing import Any, Final

import torch
from torch import Tensor, nn

KERNEL = 3  # the width of the convolutions
BATCH_NORM_EPSILON = 1e-3  # as Romera et al. have it


def layer(kind: str, ndim: int, *args: Any, **kwargs: Any) -> nn.Module:
    """The 2D or 3D class of a kind of layer: "Conv" and 2 make an `nn.Conv2d`."""
    module: nn.Module = getattr(nn, f"{kind}{ndim}d")(*args, **kwargs)
    return module


def _norm(ndim: int, width: int) -> nn.Module:
    return layer("BatchNorm", ndim, width, eps=BATCH_NORM_EPSILON)


def _size_keeping_conv(width: int, kernel: Sequence[int], dilation: Sequence[int], bias: bool) -> nn.Module:
    ndim = len(kernel)
    dilation = tuple(dilation[axis] if kernel[axis] > 1 else 1 for axis in range(ndim))
    padding = tuple(dilation[axis] * (kernel[axis] // 2) for axis in range(ndim))
    return layer("Conv", ndim, width, width, tuple(kernel), padding=padding, dilation=dilation, bias=bias)


class Down(nn.Module):
    """A strided convolution beside a max-pool, which together widen `before` channels to `after`."""

    def __init__(self, before: int, after: int, stride: Sequence[int]) -> None:
        super().__init__()
        ndim = len(stride)
        self.conv = layer("Conv", ndim, before, after - before, KERNEL, stride=tuple(stride), padding=KERNEL // 2)
        self.pool = layer("MaxPool", ndim, tuple(stride))
        self.norm = _norm(ndim, after)

    def forward(self, x: Tensor) -> Tensor:
        both = torch.cat([self.conv(x), self.pool(x)], 1)
        return torch.relu_(self.norm(both))


class LogStem(nn.Module):
    """In place of the first `Down`: a strided convolution of the channels, and of the logarithm of their mean.

    In the logarithm, a dim object beside a bright one has edges as steep as the bright one's.
    """

    KNEE: Final[float] = 0.03  # the brightness below which the logarithm gives way to a straight line

    def __init__(self, channels: int, width: int, stride: Sequence[int]) -> None:
        super().__init__()
        ndim = len(stride)
        self.conv = layer("Conv", ndim, channels + 1, width, KERNEL, stride=tuple(stride), padding=KERNEL // 2)
        self.norm = _norm(ndim, width)
        self.channels = channels
        self.channels_second = [0, ndim + 1, *range(1, ndim + 1)]  # they stay last in memory, which is faster
        self.gain = 1 / math.log1p(1 / self.KNEE)  # a brightness of 1 stays 1

    def forward(self, x: Tensor) -> Tensor:
        mean = x.mean(1, keepdim=True)
        logarithm = mean.sign() * torch.log(1 + mean.abs() / self.KNEE) * self.gain
        both = torch.stack([x.select(1, channel) for channel in range(self.channels)] + [logarithm[:, 0]], -1)
        return torch.relu_(self.norm(self.conv(both.permute(self.channels_second))))


class Block(nn.Module):
    """A residual block of two convolutions, the second dilated. With `factorise`, each goes axis by axis."""

    def __init__(self, width: int, dilation: Sequence[int], dropout: float, factorise: bool) -> None:
        super().__init__()
        ndim = len(dilation)
        kernels = [[KERNEL] * ndim]
        if factorise:
            kernels = [[KERNEL if other == axis else 1 for other in range(ndim)] for axis in range(ndim)]

        def convolution(dilation: Sequence[int]) -> list[nn.Module]:
            layers: list[nn.Module] = []
            for kernel in kernels[:-1]:
                layers += [_size_keeping_conv(width, kernel, dilation, bias=True), nn.ReLU(inplace=True)]
            return [*layers, _size_keeping_conv(width, kernels[-1], dilation, bias=False), _norm(ndim, width)]

        self.body = nn.Sequential(
            *convolution([1] * ndim),
            nn.ReLU(inplace=True),
            *convolution(dilation),
            layer("Dropout", ndim, dropout) if dropout else nn.Identity(),
        )

    def forward(self, x: Tensor) -> Tensor:
        return torch.relu_(self.body(x).add_(x))


class Up(nn.Module):
    """A strided transposed convolution, plus the encoder's features if `skip`, then blocks."""

    def __init__(self, before: int, after: int, stride: Sequence[int], blocks: list[Block], skip: bool) -> None:
        super().__init__()
        ndim, stride = len(stride), tuple(stride)
        geometry: dict[str, Any]
        if skip:  # beside a skip the kernel need not overlap, and then costs under half
            geometry = {"kernel_size": stride}
        else:
            output_padding = tuple(step - 1 for step in stride)
            geometry = {"kernel_size": KERNEL, "padding": KERNEL // 2, "output_padding": output_padding}
        conv = layer("ConvTranspose", ndim, before, after, stride=stride, bias=False, **geometry)
        self.body = nn.Sequential(conv, _norm(ndim, after))
        self.blocks = nn.Sequential(*blocks)
        self.skip = skip

    def forward(self, x: Tensor, encoded: Tensor) -> Tensor:
        x = self.body(x)
        if self.skip:
            x = x.add_(encoded)
        out: Tensor = self.blocks(torch.relu_(x))
        return out


class Decoder(nn.Module):
    """From the features of each encoder stage, finest first, to `outputs` values for each pixel."""

    def __init__(self, ups: list[Up], width: int, outputs: int, stride: Sequence[int]) -> None:
        super().__init__()
        self.ups = nn.ModuleList(ups)
        self.head = layer("ConvTranspose", len(stride), width, outputs, tuple(stride), stride=tuple(stride))
        # Training starts from no offset, a sigma of half the object radius and a seediness of one half.
        for parameter in self.head.parameters():
            nn.init.zeros_(parameter)

    def forward(self, features: list[Tensor]) -> Tensor:
        x = features[-1]
        for index, up in enumerate(self.ups):
            x = up(x, features[-2 - index])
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


class FollowOffsets(nn.Module):
    """In a 2D raw output, add to each pixel's offset that of the place where it points, times the seediness there.

    From the far end of a cell, an offset often falls short of the centre, but it lands on a pixel that knows the rest
    of the way. The background's offsets point nowhere, and its low seediness keeps them out.
    """

    def __init__(self, radius: Sequence[float]) -> None:
        super().__init__()
        self.ndim = len(radius)
        self.radius = [float(length) for length in radius]
        self.seediness_channel = 2 * self.ndim  # after the offsets and the sigmas

    def forward(self, raw: Tensor) -> Tensor:
        offset = raw[:, : self.ndim].contiguous()
        logit = raw[:, self.seediness_channel : self.seediness_channel + 1].contiguous()
        y = self.landing(offset[:, 0], 0)
        x = self.landing(offset[:, 1], 1)
        landings = torch.stack([x, y], -1)
        onward = nn.functional.grid_sample(offset * logit.sigmoid(), landings, align_corners=False)
        return torch.cat([offset + onward, raw[:, self.ndim :]], 1)

    def landing(self, offset: Tensor, axis: int) -> Tensor:
        """Where the offsets (B, Y, X) along an axis end. As `grid_sample` has it, the image reaches from -1 to 1."""
        length = offset.size(1 + axis)
        pixel_centres = torch.arange(length, device=offset.device).float().unsqueeze(1 - axis) + 0.5
        return (pixel_centres + offset * self.radius[axis]) * 2 / length - 1


class ErfNet(nn.Module):
    """Images (B, C, *spatial) to raw offsets, sigmas and seediness (B, 2D + 1, *spatial).

    `radius` is that of a typical object, in pixels along each axis; `FieldNet` scales the outputs by it.
    `widths`, `strides`, `dilations` and `dropout` have one entry for each encoder stage,
    and `decoder_blocks` one for each stage but the coarsest. Sizes must be multiples of
    `multiple`. With `branched`, seediness has a whole decoder of its own. With `size_output`, a last output is
    log2 of the diameter of the pixel's object, over the typical one. With `log_input`, it starts with a `LogStem`.

    With `shrink`, images are binned by so many pixels along each axis, and the outputs enlarged
    again. In training mode neither is done: the crops come binned, which saves work on them too.
    Nor does it then `follow_offsets`, or it would come to rely on that; see `FollowOffsets`.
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
        log_input: bool = False,
        size_output: bool = False,
        follow_offsets: bool = False,
    ) -> None:
        super().__init__()
        ndim = len(radius)
        self.ndim = ndim
        self.channels = channels
        self.size_output = size_output
        self.radius = [float(length) for length in radius]
        binning = list(shrink) or [1] * ndim
        self.multiple = [binning[axis] * math.prod(stride[axis] for stride in strides) for axis in range(ndim)]
        shrinks = max(binning) > 1
        self.bin_pixels = layer("AvgPool", ndim, tuple(shrink)) if shrinks else nn.Identity()
        self.enlarging = Enlarge(shrink) if shrinks else nn.Identity()
        binned_radius = [radius[axis] / binning[axis] for axis in range(ndim)]
        self.following = FollowOffsets(binned_radius) if follow_offsets else nn.Identity()

        def encoder_stage(stage: int) -> nn.Sequential:
            width_before = widths[stage - 1] if stage else channels
            blocks = [Block(widths[stage], [gap] * ndim, dropout[stage], factorise) for gap in dilations[stage]]
            entry = LogStem if log_input and stage == 0 else Down
            return nn.Sequential(entry(width_before, widths[stage], strides[stage]), *blocks)

        def decoder(outputs: int) -> Decoder:
            ups = []
            for stage in reversed(range(len(widths) - 1)):
                blocks = [Block(widths[stage], [1] * ndim, 0, factorise) for _ in range(decoder_blocks[stage])]
                ups.append(Up(widths[stage + 1], widths[stage], strides[stage + 1], blocks, skips))
            return Decoder(ups, widths[0], outputs, strides[0])

        self.encoder = nn.ModuleList(encoder_stage(stage) for stage in range(len(widths)))
        decoder_outputs = [2 * ndim, 1] if branched else [2 * ndim + 1]
        decoder_outputs[-1] += size_output
        self.decoders = nn.ModuleList(decoder(outputs) for outputs in decoder_outputs)

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            x = self.bin_pixels(x)
        features: list[Tensor] = []
        for stage in self.encoder:
            x = stage(x)
            features.append(x)
        outputs: list[Tensor] = []
        for decoder in self.decoders:
            outputs.append(decoder(features))
        x = outputs[0] if len(outputs) == 1 else torch.cat(outputs, 1)
        if not self.training:
            x = self.enlarging(self.following(x))
        return x
