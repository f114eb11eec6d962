"""Run the network on one normalised array."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from embedseg_zoo.inference.backend.tta import FieldsOf, averaged
from embedseg_zoo.inference.preprocessing.resolved import PLAIN, Preprocessing
from embedseg_zoo.models.bundle import ModelBundle
from embedseg_zoo.network.allocator import keep_freed_memory, release_freed_memory
from embedseg_zoo.network.devices import memory_layout, proven_device
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.network.fields import FieldNet
from embedseg_zoo.network.folding import folded
from embedseg_zoo.network.pipeline import to_fields

# Freed memory is kept for speed, and handed back after so many pixels.
PIXELS_BETWEEN_RELEASES = 2**26


class Foreground(NamedTuple):
    """The N pixels of an image whose seediness is above a threshold."""

    pixels: NDArray[np.intp]  # (N,): rising flat indices
    fields: NDArray[np.float32]  # (2D + 1, N)


class Engine:
    """A frozen copy of a network, laid out for speed on its device."""

    def __init__(self, network: ErfNet, device: torch.device, quarter_turns: bool) -> None:
        keep_freed_memory()
        self.device = device
        self.quarter_turns = quarter_turns
        self.multiple = network.multiple
        self.layout = memory_layout(device, network.ndim)
        self.net = FieldNet(folded(network)).to(device)
        self.net.network.to(memory_format=self.layout)  # type: ignore[call-overload]
        if device.type == "cpu" and torch.backends.mkldnn.is_available():
            _use_onednn_in_3d(self.net)
        self._pixels_since_release = 0.0

    @classmethod
    def of(cls, bundle: ModelBundle, device: str | None) -> "Engine":
        """For a trained model, on the named device or else the best one that works."""
        return cls(bundle.network, proven_device(device, bundle.network, training=False), bundle.spec.quarter_turns)

    @torch.inference_mode()
    def fields(
        self, image: NDArray[np.float32], tta: bool = False, preprocessing: Preprocessing = PLAIN
    ) -> NDArray[np.float32]:
        """The fields (2D + 1, *spatial) of an image (C, *spatial), with test-time augmentation if `tta`."""
        fields_of: FieldsOf
        if preprocessing == PLAIN:
            batch, fields_of = self._padded_batch(image), self._fields_of
        else:
            batch = torch.from_numpy(image)[None].to(self.device)
            fields_of = to_fields(self.net, **preprocessing.as_arguments()).to(self.device)
        *_, scale_y, scale_x = preprocessing.factors(image.ndim - 1)
        self._release_memory_in_turn(image[0].size * math.prod(preprocessing.scale))
        fields = averaged(fields_of, batch, self.quarter_turns and scale_y == scale_x) if tta else fields_of(batch)
        return _without_padding(fields, image.shape[1:]).cpu().numpy()

    @torch.inference_mode()
    def foreground(
        self, image: NDArray[np.float32], threshold: float, tta: bool, preprocessing: Preprocessing = PLAIN
    ) -> Foreground:
        """The part of `fields` with seediness above `threshold`. Most pixels are background, and need no decoding."""
        if not tta and preprocessing == PLAIN:
            return self._foreground_of_network(image, threshold)
        if not tta and preprocessing.pyramid and not preprocessing.scale:
            return self._foreground_of_pyramid(image, threshold, preprocessing)
        fields = self.fields(image, tta, preprocessing).reshape(-1, image[0].size)
        pixels = np.flatnonzero(fields[-1] > threshold)
        return Foreground(pixels, np.ascontiguousarray(fields[:, pixels]))

    def _foreground_of_network(self, image: NDArray[np.float32], threshold: float) -> Foreground:
        self._release_memory_in_turn(image[0].size)
        logit = math.log(threshold / (1 - threshold)) if threshold else -math.inf
        raw = _without_padding(self._raw_output(self._padded_batch(image)), image.shape[1:])
        pixels = np.flatnonzero((raw[2 * self.net.ndim] > logit).cpu().numpy())
        return Foreground(pixels, self.net.decode(_picked(raw, pixels)).flatten(2)[0].cpu().numpy())

    def _foreground_of_pyramid(
        self, image: NDArray[np.float32], threshold: float, preprocessing: Preprocessing
    ) -> Foreground:
        self._release_memory_in_turn(image[0].size)
        graph: Any = to_fields(self.net, **preprocessing.as_arguments()).to(self.device)
        to_inputs, pyramid = graph[:-1], graph[-1]
        parts = pyramid.parts(to_inputs(torch.from_numpy(image)[None].to(self.device)))
        pixels = np.flatnonzero((pyramid.seediness(*parts) > threshold).cpu().numpy())
        fields = pyramid.blended(*(_picked(part[0], pixels) for part in parts))
        return Foreground(pixels, fields.flatten(2)[0].cpu().numpy())

    def _padded_batch(self, image: NDArray[np.float32]) -> Tensor:
        """A batch of one, with its last pixels repeated up to a multiple of the network's stride."""
        batch = torch.from_numpy(image)[None].to(self.device)
        padding: list[int] = []
        for size, multiple in zip(image.shape[1:], self.multiple, strict=True):
            padding = [0, -size % multiple, *padding]  # torch takes the last axis first
        return functional.pad(batch, padding, "replicate") if any(padding) else batch

    def _fields_of(self, batch: Tensor) -> Tensor:
        return self.net.decode(self._raw_output(batch).contiguous())

    def _release_memory_in_turn(self, pixels: float) -> None:
        self._pixels_since_release += pixels
        if self._pixels_since_release > PIXELS_BETWEEN_RELEASES:
            self._pixels_since_release = 0
            release_freed_memory()

    def _raw_output(self, batch: Tensor) -> Tensor:
        # Always float32, as in the packages, whose objects must be ours.
        raw: Tensor = self.net.network(batch.clone(memory_format=self.layout))
        return raw


def _without_padding(batch: Tensor, shape: tuple[int, ...]) -> Tensor:
    """The only member of a batch, cropped to the spatial `shape`."""
    box = [slice(size) for size in shape]
    return batch[0][:, *box]


def _picked(image: Tensor, pixels: NDArray[np.intp]) -> Tensor:
    """Some pixels of an image (C, *spatial), as a batch of one image that is a single line."""
    index = torch.from_numpy(pixels).to(image.device).expand(len(image), -1)
    picked = image.flatten(1).gather(1, index)  # flattening makes no copy, unless the image was cropped
    return picked.reshape(1, len(image), len(pixels), *[1] * (image.ndim - 2))


class _OneDnnConv(nn.Module):
    """A convolution that always takes oneDNN. For a single volume, torch often picks a far slower one."""

    def __init__(self, conv: nn.Conv3d) -> None:
        super().__init__()
        self.conv: Any = conv

    def forward(self, x: Tensor) -> Tensor:
        conv = self.conv
        return torch.mkldnn_convolution(x, conv.weight, conv.bias, conv.padding, conv.stride, conv.dilation, groups=1)


def _use_onednn_in_3d(network: nn.Module) -> None:
    for parent in list(network.modules()):
        for name, child in parent.named_children():
            if isinstance(child, nn.Conv3d):
                setattr(parent, name, _OneDnnConv(child))
