"""The training examples, normalised and binned, from which crops are cut."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage.transform import downscale_local_mean

from embedseg_zoo.dataset.caching.scratch import ArrayOnDisk, Scratch
from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.dataset.masks import partial
from embedseg_zoo.network.allocator import release_freed_memory
from embedseg_zoo.network.normalisation.normalise import normalise
from embedseg_zoo.objects import instances

# So many labelled pixels of a partly labelled example are noted, for crops to lie around.
LABELLED_POINTS = 1000
# Normalising leaves holes in the heap, which would otherwise grow with the data set.
EXAMPLES_PER_RELEASE = 100


class ExampleCache:
    """The pixels wait in `scratch`. All coordinates here are in binned pixels.

    With `partly_labelled`, which is for masks that the user left unlabelled in part, crops keep to what is labelled.

    Attributes:
        binning: For each axis, how many of an image's pixels make one of the cache's.
        boxes: For each example, its objects' bounding boxes (K, 2, D), as starts and stops.
        sizes: For each example, its objects' pixel counts (K,).
        folders: For each example, the number of its data folder.
        labelled_points: For each example, some of its labelled pixels (N, D). None if all are labelled.
        cuts_along_z: Whether any object has an unlabelled pixel above or below it.
    """

    def __init__(
        self, examples: Iterable[Example], scratch: Scratch, binning: tuple[int, ...], *, partly_labelled: bool = False
    ) -> None:
        self.binning = binning
        self.boxes: list[NDArray[np.intp]] = []
        self.sizes: list[NDArray[np.intp]] = []
        self.folders: list[int] = []
        self.labelled_points: list[NDArray[np.intp] | None] = []
        self.cuts_along_z = False
        self._images: list[ArrayOnDisk] = []
        self._layers: list[ArrayOnDisk] = []
        for number, example in enumerate(examples, 1):
            image, layers = normalise(example.image), example.layers
            if max(binning) > 1:
                image, layers = _binned_image(image, binning), _binned_layers(layers, binning)
            self._images.append(scratch.add(image))
            self._layers.append(scratch.add_layers(layers))
            self.boxes.append(instances.boxes(layers))
            self.sizes.append(instances.sizes(layers))
            self.folders.append(example.folder)
            self.labelled_points.append(_labelled_points(layers) if partly_labelled else None)
            self.cuts_along_z |= bool((partial.cuts(layers) == partial.Cut.ALONG_Z).any())
            if number % EXAMPLES_PER_RELEASE == 0:
                release_freed_memory()

    def shape(self, index: int) -> tuple[int, ...]:
        """The spatial shape of an example."""
        return self._images[index].shape[1:]

    def layer_count(self, index: int) -> int:
        return self._layers[index].shape[0]

    def window(self, index: int, start: Sequence[int], size: Sequence[int]) -> tuple[NDArray[Any], NDArray[Any]]:
        """An example's image (C, *size) and layers (L, *size) in a box. Beyond the edge, it is 0 and unlabelled."""
        source, target = [slice(None)], [slice(None)]
        for first, length, edge in zip(start, size, self.shape(index), strict=True):
            low, high = max(first, 0), min(first + length, edge)
            source.append(slice(low, high))
            target.append(slice(low - first, high - first))
        stored_image, stored_layers = self._images[index], self._layers[index]
        image = np.zeros((stored_image.shape[0], *size), stored_image.dtype)
        layers = np.zeros((stored_layers.shape[0], *size), stored_layers.dtype)
        layers[0] = instances.UNLABELLED
        stored_image.copy_region(tuple(source), out=image[tuple(target)])
        stored_layers.copy_region(tuple(source), out=layers[tuple(target)])
        return image, layers


def _labelled_points(layers: instances.LabelStack) -> NDArray[np.intp] | None:
    if not partial.is_partial(layers):
        return None
    pixels = np.flatnonzero(layers[0] != instances.UNLABELLED)
    if not len(pixels):  # binning has missed them all
        return None
    chosen = pixels[np.linspace(0, len(pixels) - 1, LABELLED_POINTS).astype(int)]
    return np.stack(np.unravel_index(chosen, layers.shape[1:]), axis=1)


def _binned_image(image: NDArray[np.float32], binning: tuple[int, ...]) -> NDArray[np.float32]:
    """Each bin's mean. The last bins are filled up with the pixels at the edge."""
    padding = [(0, -length % factor) for length, factor in zip(image.shape[1:], binning, strict=True)]
    padded = np.pad(image, [(0, 0), *padding], "edge")
    binned: NDArray[np.float32] = downscale_local_mean(padded, (1, *binning))
    return binned


def _binned_layers(layers: instances.LabelStack, binning: tuple[int, ...]) -> instances.LabelStack:
    """The label at each bin's middle."""
    shape = layers.shape[1:]
    if len(shape) == 3 and partial.is_partial(layers):
        layers = _spread_within_bins(layers, binning[0])
    bins = np.ogrid[tuple(slice(math.ceil(length / factor)) for length, factor in zip(shape, binning, strict=True))]
    # An even bin has no middle pixel. Taking the two beside it by turns leaves outlines where they were.
    chequerboard = sum(bins) % 2
    middles = [
        np.minimum(number * factor + (factor - chequerboard) // 2, length - 1)
        for number, factor, length in zip(bins, binning, shape, strict=True)
    ]
    return instances.renumber(layers[:, *middles])


def _spread_within_bins(layers: instances.LabelStack, factor: int) -> instances.LabelStack:
    """Each unlabelled slice takes the labels of the nearest in its bin, so that binning loses no labelled slice."""
    labelled = partial.labelled_slices(layers)
    sources = np.arange(layers.shape[1])
    for z in range(len(sources)):
        in_bin = labelled[labelled // factor == z // factor]
        if len(in_bin):
            sources[z] = in_bin[np.abs(in_bin - z).argmin()]
    return layers[:, sources]
