"""The test input that a package carries, and the output that consumers must reproduce."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from embedseg_zoo.models.spec import Spec
from embedseg_zoo.network.normalise import EPSILON, PERCENTILES, normalise
from embedseg_zoo.readers.axes import fit, frames, pixels, spatial_shape
from embedseg_zoo.readers.images import read_image

MAX_SHAPE = {2: (512, 512), 3: (48, 128, 128)}


def read_sample(path: Path, spec: Spec, axes: str | None, channels: Any) -> NDArray[np.float32]:
    """The middle of the file's middle frame."""
    parts = list(frames(fit(read_image(path, axes=axes), spec.ndim, spec.channels, channels), spec.ndim))
    frame = parts[len(parts) // 2][1]
    box = [
        slice(max(0, n - m) // 2, (n + m) // 2) for n, m in zip(spatial_shape(frame), MAX_SHAPE[spec.ndim], strict=True)
    ]
    return normalise(pixels(frame, box))


def stretched(batch: NDArray[np.float32]) -> torch.Tensor:
    """What the `scale_range` step of our packages does."""
    low, high = np.percentile(batch, PERCENTILES, axis=tuple(range(2, batch.ndim)), keepdims=True)
    return torch.from_numpy(((batch - low) / (high - low + EPSILON)).astype(np.float32))


@torch.no_grad()
def reference_pair(
    graph: nn.Module, sample: NDArray[np.float32], least: list[int]
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """An input (1, C, *spatial) of at least the size `least`, and the graph's output for it."""
    # The zoo's test wants room to run the least size plus two.
    sample = np.pad(
        sample, [(0, 0), *((0, max(0, m - n)) for n, m in zip(sample.shape[1:], least, strict=True))], "symmetric"
    )
    # Clipped just inside the percentiles, every way of interpolating them gives the same stretch.
    ordered = np.sort(sample.reshape(len(sample), -1))
    at = (np.array(PERCENTILES) / 100 * ordered.shape[1] + [2, -3]).astype(int).clip(0, ordered.shape[1] - 1)
    low, high = ordered[:, at].T.reshape(2, -1, *[1] * (sample.ndim - 1))
    sample = sample.clip(low, high)

    # A pixel on a threshold's edge could go either way on another machine: prefer a view with none.
    noise = torch.randn(sample.shape, generator=torch.Generator().manual_seed(0)) * 1e-4
    tries = []
    for axes in ((), (-1,), (-2,), (-1, -2)):
        image = np.ascontiguousarray(np.flip(sample, axes))[None]
        result = graph(stretched(image))
        doubt = sum(int(((graph(stretched(image) + sign * noise) - result).abs() > 0.5).sum()) for sign in (1, -1))
        tries.append((doubt if result.any() else image.size, image, result.contiguous().numpy()))
        if not tries[-1][0]:
            break
    return min(tries, key=lambda each: each[0])[1:]
