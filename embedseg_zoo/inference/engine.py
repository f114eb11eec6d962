"""Run the network on one normalised array."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from embedseg_zoo.inference.tta import averaged
from embedseg_zoo.network.build import channels_last, folded
from embedseg_zoo.network.devices import autocast
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.network.fields import FieldNet


class Engine:
    """A frozen copy of a network, laid out for speed on its device."""

    def __init__(self, network: ErfNet, device: torch.device, quarter_turns: bool) -> None:
        self.device, self.quarter_turns, self.multiple = device, quarter_turns, network.multiple
        self.layout = channels_last(network.ndim)
        self.net = FieldNet(folded(network)).to(device)
        self.net.network.to(memory_format=self.layout)  # type: ignore[call-overload]

    @torch.inference_mode()
    def fields(self, image: NDArray[np.float32], tta: bool = False) -> NDArray[np.float32]:
        """(C, *spatial) to (2D + 1, *spatial)."""
        x = torch.from_numpy(image)[None].to(self.device)
        padding = [
            n for size, m in zip(image.shape[:0:-1], self.multiple[::-1], strict=True) for n in (0, -size % m)
        ]
        if any(padding):
            x = functional.pad(x, padding, "replicate")
        fields = averaged(self._forward, x, self.quarter_turns) if tta else self._forward(x)
        return fields[(0, slice(None), *map(slice, image.shape[1:]))].cpu().numpy()

    def _forward(self, x: Tensor) -> Tensor:
        with autocast(self.device):
            raw = self.net.network(x.contiguous(memory_format=self.layout))
        return self.net.decode(raw.float().contiguous())
