"""Crowd a crop with copies of objects. Most errors are where objects touch or cross, and few images show that."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import RandomState
from numpy.typing import NDArray
from scipy import ndimage

from embedseg_zoo.objects.instances import UNLABELLED
from embedseg_zoo.sampling.cache import ExampleCache
from embedseg_zoo.sampling.flips import RandomFlip

# So many pixels around an object are cut out with it: its glow fades within them, and beyond lies its background.
MARGIN = 3
# A copy that would lie on others with more of its pixels than this is left out.
MAX_OVERLAP = 0.25
# On top of another object, a bright copy shows less.
SHOWING_THROUGH = 0.5
# Where a normalised image is darker than this, there is no light for a dark object to take.
UNLIT = 0.05
MAX_UNLIT_SHARE = 0.1
# In brighter light than it came from, a dark copy grows no more than this much stronger.
MAX_SHADOW_GAIN = 2


@dataclass(frozen=True)
class _Cutout:
    """One object, without its background."""

    contrast: NDArray[np.float32]  # (C, *spatial) what it adds to the background
    mask: NDArray[np.bool_]  # (*spatial)
    background: NDArray[np.float32]  # (C, 1, ...) the level around it
    is_shadow: bool  # dark on a lit background, as in bright-field images


def crowd(
    image: NDArray[Any], layers: NDArray[Any], cache: ExampleCache, index: int, turn: bool, random: RandomState
) -> NDArray[Any]:
    """Try to add a random object of example `index` to a crop, near an object that is there.

    Args:
        image: The crop (C, *spatial), which is changed in place.
        layers: Its objects (L, *spatial).
        cache: Holds the example.
        index: The example that the crop is from, so that the copy looks like its neighbours.
        turn: Whether the copy's y and x may be swapped.
        random: The source of every choice.

    Returns:
        The layers, with one more for the copy if it found a place.
    """
    foreground = np.flatnonzero(layers[0] > 0)
    if not len(foreground):
        return layers
    cutout = _cut_out(cache, index, random.randint(len(cache.boxes[index])))
    if cutout is None:
        return layers
    cutout = _flipped(cutout, turn, random)
    neighbour = np.array(np.unravel_index(foreground[random.randint(len(foreground))], image.shape[1:]))
    size = np.array(cutout.mask.shape)
    corner = (neighbour - size * random.uniform(0, 1, len(size))).astype(int)
    return _paste(cutout, corner, image, layers)


def _cut_out(cache: ExampleCache, index: int, number: int) -> _Cutout | None:
    """Object `number`, from 0. None if an edge or unlabelled pixels may have cut it, or no background is near."""
    start, stop = cache.boxes[index][number] + [[-MARGIN], [MARGIN]]
    if (start < 0).any() or (stop > cache.shape(index)).any():
        return None
    patch, layers = cache.window(index, start.tolist(), (stop - start).tolist())
    mask = (layers == number + 1).any(0)
    is_unlabelled = layers[0] == UNLABELLED
    if cache.labelled_points[index] is not None and (is_unlabelled & ndimage.binary_dilation(mask)).any():
        return None
    is_background = (layers == 0).all(0)
    # About 1 at the outline, where half of the filter's window is object, and 0 from MARGIN pixels out.
    fade = (2 * ndimage.uniform_filter(mask.astype(np.float32), 2 * MARGIN - 1)).clip(0, 1)
    ring = is_background & (fade == 0) & ndimage.maximum_filter(mask, 2 * MARGIN + 1)
    if not ring.any():
        return None
    background = np.median(patch[:, ring], axis=1).reshape(-1, *[1] * mask.ndim)
    contrast = patch - background
    is_shadow = contrast[:, mask].mean() < 0 and background.min() > 2 * UNLIT
    faded = contrast * np.where(mask, 1, fade * is_background)
    return _Cutout(faded.astype(np.float32), mask, background, is_shadow)


def _flipped(cutout: _Cutout, turn: bool, random: RandomState) -> _Cutout:
    flip = RandomFlip.draw(cutout.mask.ndim, turn, random)
    return replace(cutout, contrast=flip(cutout.contrast), mask=flip(cutout.mask))


def _paste(cutout: _Cutout, corner: NDArray[np.intp], image: NDArray[Any], layers: NDArray[Any]) -> NDArray[Any]:
    """Add the part that falls within the crop, unless it would hide others or be invisible itself."""
    low = corner.clip(min=0)
    high = np.minimum(corner + cutout.mask.shape, image.shape[1:])
    source = tuple(map(slice, low - corner, high - corner))
    target = tuple(map(slice, low, high))
    image_there, layers_there = image[:, *target], layers[:, *target]

    is_labelled = layers_there[0] != UNLABELLED
    is_taken = (layers_there > 0).any(0)
    mask = cutout.mask[source] & is_labelled
    if (mask & is_taken).sum() >= MAX_OVERLAP * mask.sum():
        return layers
    if cutout.is_shadow:
        if (image_there[:, mask] < UNLIT).mean() > MAX_UNLIT_SHARE:
            return layers
        # A dark object takes a share of the light that is there, so it is faint in a dim corner.
        gain = (image_there / cutout.background).clip(0, MAX_SHADOW_GAIN)
    else:
        gain = np.where(is_taken, SHOWING_THROUGH, 1)
    image_there += cutout.contrast[:, *source] * is_labelled * gain

    new_layer = np.zeros_like(layers[0])
    new_layer[target][mask] = layers.max() + 1
    return np.concatenate([layers, new_layer[None]])
