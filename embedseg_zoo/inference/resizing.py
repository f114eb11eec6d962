"""Resize an image for the network, and its labels back."""

import math

import numpy as np
import scipy  # which loads its parts, slow as they are to import, on first use
import torch
from numpy.typing import NDArray
from torch.nn import functional

from embedseg_zoo.objects.instances import Box

LINEAR_MODES = {2: "bilinear", 3: "trilinear"}


def resized_image(image: NDArray[np.float32], scale: float) -> NDArray[np.float32]:
    """(C, *spatial), enlarged linearly, or shrunk to the mean over each new pixel, which does not alias."""
    shape = image.shape[1:]
    new_shape = tuple(max(1, round(size * scale)) for size in shape)
    if new_shape == shape:
        return image
    mode = "area" if math.prod(new_shape) < math.prod(shape) else LINEAR_MODES[len(shape)]
    batch = functional.interpolate(torch.from_numpy(image)[None], new_shape, mode=mode)
    resized: NDArray[np.float32] = batch[0].numpy()
    return resized


def resized_labels(labels: NDArray[np.int32], shape: tuple[int, ...], part: Box) -> NDArray[np.int32]:
    """A `part` of the labels as they would be at `shape`, where each pixel takes the id of the nearest old one."""
    if labels.shape == shape:
        return labels[part]
    for axis, (size, span) in enumerate(zip(shape, part, strict=True)):
        centres = (np.arange(size) + 0.5) * labels.shape[axis] / size
        labels = labels.take(centres.astype(int)[span], axis)
    return labels


def smoothly_enlarged_labels(labels: NDArray[np.int32], shape: tuple[int, ...], part: Box) -> NDArray[np.int32]:
    """As `resized_labels`, but the outlines towards the background are interpolated, and show no steps."""
    is_object = labels > 0
    grown = np.where(is_object, labels, scipy.ndimage.maximum_filter(labels, size=3))
    mask = torch.from_numpy(is_object).float()[None, None]
    enlarged = functional.interpolate(mask, shape, mode=LINEAR_MODES[len(shape)])[0, 0]
    inside: NDArray[np.bool_] = enlarged.numpy()[part] > 0.5
    return resized_labels(grown, shape, part) * inside
