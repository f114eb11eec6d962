"""Run the network on one normalised array."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from embedseg_zoo.inference.tta import averaged
from embedseg_zoo.models.weights import Trained
from embedseg_zoo.network.allocator import keep_freed_memory, release_freed_memory
from embedseg_zoo.network.devices import memory_layout, proven_device
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.network.fields import FieldNet
from embedseg_zoo.network.folding import folded

PIXELS_BETWEEN_RELEASES = 2**26


class _OneDnn(nn.Module):
    """A convolution that always takes oneDNN. For a single volume, torch often picks a far slower one."""

    def __init__(self, conv: nn.Conv3d) -> None:
        super().__init__()
        self.conv: Any = conv

    def forward(self, x: Tensor) -> Tensor:
        c = self.conv
        return torch.mkldnn_convolution(x, c.weight, c.bias, c.padding, c.stride, c.dilation, 1)


class Engine:
    """A frozen copy of a network, laid out for speed on its device."""

    def __init__(self, network: ErfNet, device: torch.device, quarter_turns: bool) -> None:
        keep_freed_memory()
        self.device, self.quarter_turns, self.multiple = device, quarter_turns, network.multiple
        self.layout, self._pixels = memory_layout(device, network.ndim), 0
        self.net = FieldNet(folded(network)).to(device)
        self.net.network.to(memory_format=self.layout)  # type: ignore[call-overload]
        if device.type == "cpu" and torch.backends.mkldnn.is_available():
            for parent in list(self.net.modules()):
                for name, child in parent.named_children():
                    if isinstance(child, nn.Conv3d):
                        setattr(parent, name, _OneDnn(child))

    @classmethod
    def of(cls, trained: Trained, device: str | None) -> "Engine":
        """For a trained model, on the named device or else the best one that works."""
        return cls(trained.network, proven_device(device, trained.network, training=False), trained.spec.quarter_turns)

    @torch.inference_mode()
    def fields(self, image: NDArray[np.float32], tta: bool = False) -> NDArray[np.float32]:
        """(C, *spatial) to (2D + 1, *spatial)."""

        def forward(x: Tensor) -> Tensor:
            return self.net.decode(self._raw(x).contiguous())

        x = self._padded(image)
        return _cropped(averaged(forward, x, self.quarter_turns) if tta else forward(x), image).cpu().numpy()

    @torch.inference_mode()
    def foreground(
        self, image: NDArray[np.float32], threshold: float, tta: bool
    ) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
        """The flat indices of the pixels with seediness above `threshold`, and their fields (2D + 1, N)."""
        if tta:
            fields = self.fields(image, tta).reshape(2 * image.ndim - 1, -1)
            pixels = np.flatnonzero(fields[-1] > threshold)
            return pixels, fields.take(pixels, axis=1)
        # Most pixels are background, and need no decoding.
        raw = _cropped(self._raw(self._padded(image)), image).movedim(0, -1).flatten(0, -2)
        above = raw[:, -1] > (math.log(threshold / (1 - threshold)) if threshold else -math.inf)
        pixels = np.flatnonzero(above.cpu().numpy())
        chosen = raw.T.gather(1, torch.from_numpy(pixels).to(self.device).expand(raw.shape[1], -1))
        return pixels, self.net.decode(chosen[(None, ..., *[None] * (image.ndim - 2))]).flatten(2)[0].cpu().numpy()

    def _padded(self, image: NDArray[np.float32]) -> Tensor:
        x = torch.from_numpy(image)[None].to(self.device)
        padding = [n for size, m in zip(image.shape[:0:-1], self.multiple[::-1], strict=True) for n in (0, -size % m)]
        return functional.pad(x, padding, "replicate") if any(padding) else x

    def _raw(self, x: Tensor) -> Tensor:
        self._pixels += x[0, 0].numel()
        if self._pixels > PIXELS_BETWEEN_RELEASES:
            self._pixels = 0
            release_freed_memory()
        # Always float32, as in the packages, whose objects must be ours.
        raw: Tensor = self.net.network(x.clone(memory_format=self.layout))
        return raw


def _cropped(batch: Tensor, image: NDArray[np.float32]) -> Tensor:
    return batch[0][(slice(None), *(slice(n) for n in image.shape[1:]))]
