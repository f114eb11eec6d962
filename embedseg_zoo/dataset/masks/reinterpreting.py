"""Make objects of a mask whose values mean something else: a background that is not 0, or classes."""

from dataclasses import dataclass, replace

import numpy as np
from skimage.measure import label

from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.dataset.masks.diagnostics import has_classes, surrounding_id
from embedseg_zoo.dataset.masks.partial import with_reused_ids_apart
from embedseg_zoo.objects.instances import UNLABELLED, LabelStack, renumber

# Asked for connected components, we take so few values for classes, even where they do not look it.
FEW_VALUES = 3


@dataclass(frozen=True)
class Reinterpreted:
    """An example as it is learned, and what was done to its mask."""

    example: Example
    background_cleared: bool
    components_taken: bool


def reinterpret(example: Example, *, connected_components: bool) -> Reinterpreted:
    """A sound label image stays as it is, even with `connected_components`."""
    layers = example.layers
    background = None if (layers == 0).any() else surrounding_id(layers)
    if background:
        layers = renumber(np.where(layers == background, 0, layers))
    takes_components = connected_components and _is_classes(layers)
    if takes_components:
        layers = _components(layers)
    return Reinterpreted(replace(example, layers=with_reused_ids_apart(layers)), bool(background), takes_components)


def _is_classes(layers: LabelStack) -> bool:
    return bool(0 < layers.max() <= FEW_VALUES) or has_classes(layers)


def _components(layers: LabelStack) -> LabelStack:
    """Pixels of any class are one object if they share a side. A diagonal gap of one pixel parts them."""
    objects: LabelStack = label((layers > 0).any(axis=0), connectivity=1).astype(np.int32)
    objects[layers[0] == UNLABELLED] = UNLABELLED
    return objects[None]
