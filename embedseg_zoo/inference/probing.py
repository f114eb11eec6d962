"""Try the network on a small window of an image, and judge how well that view suits it, with no labels to go by."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from embedseg_postprocessing import cluster
from embedseg_zoo.inference.engine import Engine
from embedseg_zoo.inference.resizing import resized_image
from embedseg_zoo.inference.scouting import Scene
from embedseg_zoo.inference.views import Normaliser, View
from embedseg_zoo.models.spec import Spec
from embedseg_zoo.objects.metrics import Overlaps, average_precision
from embedseg_zoo.readers.axes import pixels, spatial_shape

# By dimensions, a window's edge as the network sees it: so many object diameters, within these limits in pixels.
WINDOW_DIAMETERS = {2: 8, 3: 4.5}
WINDOW_LIMITS = {2: (224, 512), 3: (32, 96)}
# The image as it is gets a wider hearing, since every other view has to beat it.
UNCHANGED_WIDENING = {2: 2, 3: 1}
MAX_WINDOW_PIXELS = 2**24  # as they are read, before resizing
# In less room than this many diameters, the network may take the whole window for one object.
LEAST_ROOM = 2.0

HALF_TRUSTED_COUNT = 3  # so many objects halve a score; chance makes one or two
SIZE_TOLERANCE = 1.0  # the sigma, in octaves, of the preference for objects of the model's size
AGREEMENT_IOUS = (0.5, 0.75)


def model_diameter(spec: Spec) -> float:
    """The diameter, in pixels, of a disc or ball as large as the model's typical object."""
    return float(2 * math.prod(spec.radius) ** (1 / spec.ndim))


def median_diameter(sizes: NDArray[np.number], ndim: int) -> float:
    """Likewise for the median of some objects' pixel counts."""
    volume_of_unit_ball = {2: math.pi, 3: 4 / 3 * math.pi}[ndim]
    return float(2 * (np.median(sizes) / volume_of_unit_ball) ** (1 / ndim))


def factor_from_one(ratio: float) -> float:
    """How far a ratio is from 1, in either direction."""
    return max(ratio, 1 / ratio)


class Probe:
    """What the network makes of one window (C, *spatial) in one view.

    Its `score`, from 0 to 1, is the product of four figures:

    - sharpness: sum(seediness²) / sum(seediness), which is 1 where the network is sure of every pixel;
    - n / (n + 3), for n objects;
    - a Gaussian of log2(the objects' median diameter / the model's);
    - agreement: the AP between the objects and those that are found in the window turned by 180°.

    The last takes a second pass, so `promise`, the product of the other three, is offered as an upper bound.
    """

    def __init__(self, engine: Engine, spec: Spec, window: NDArray[np.float32], view: View) -> None:
        self.view = view
        self._engine, self._spec, self._window = engine, spec, window
        fields = engine.fields(window)
        self._labels = cluster(fields, **spec.thresholds.model_dump())
        sizes = np.bincount(self._labels.ravel())[1:]
        self.count = len(sizes)
        self.cover = float(sizes.sum() / self._labels.size)
        self.relative_size = 1.0  # of the median object, to the model's
        self.sharpness = self.promise = 0.0
        if self.count:
            self.relative_size = median_diameter(sizes, spec.ndim) / model_diameter(spec)
            self.sharpness = float(np.square(fields[-1]).sum() / fields[-1].sum())
            size_fit = math.exp(-((math.log2(self.relative_size) / SIZE_TOLERANCE) ** 2) / 2)
            self.promise = self.sharpness * size_fit * self.count / (self.count + HALF_TRUSTED_COUNT)

    @property
    def score(self) -> float:
        """See the class."""
        return self.promise * self.agreement

    @cached_property
    def agreement(self) -> float:
        """See the class."""
        if not self.count:
            return 0.0
        turned = np.ascontiguousarray(self._window[..., ::-1, ::-1])
        labels = cluster(self._engine.fields(turned), **self._spec.thresholds.model_dump())[..., ::-1, ::-1]
        counts = Overlaps.of(self._labels[None], labels[None]).counts(AGREEMENT_IOUS)
        return float(average_precision(counts).mean())

    @cached_property
    def has_dark_objects(self) -> bool:
        """Whether the objects are darker than the window as a whole, as the network sees it."""
        return bool(self.count and self._window[:, self._labels > 0].mean() < self._window.mean())


class Prober:
    """Makes the probes of one scene, each once. The scene holds the `channels_of` the views with this `mix`."""

    def __init__(self, engine: Engine, spec: Spec, scene: Scene, mix: tuple[float, ...] = (), blur: float = 0) -> None:
        self.scene, self.mix, self.blur = scene, mix, blur
        self._engine, self._spec = engine, spec
        self._probes: dict[View, Probe] = {}
        self._normalisers: dict[bool, Normaliser] = {}

    def probe(self, scale: float, inverted: bool = False) -> Probe:
        """At the scene's busiest place."""
        view = View(scale, inverted, self.mix, self.blur)
        if view not in self._probes:
            if inverted not in self._normalisers:
                self._normalisers[inverted] = view.normaliser(self.scene.rows, self.scene.normalisation)
            region = pixels(self.scene.frame, self.scene.busiest_window(self._window_shape(scale)))
            window = resized_image(self._normalisers[inverted](region), scale)
            self._probes[view] = Probe(self._engine, self._spec, window, view)
        return self._probes[view]

    def probes(self, scales: Iterable[float], inverted: bool = False) -> list[Probe]:
        """At those of the scales that leave room for objects."""
        return [self.probe(scale, inverted) for scale in scales if self.has_room(scale)]

    def has_room(self, scale: float) -> bool:
        """Whether the window is still wide enough at this scale. An image may always stay as it is, or grow."""
        narrowest = min(self._window_shape(scale)[-2:]) * scale
        return scale >= 1 or narrowest >= LEAST_ROOM * 2 * self._spec.radius[-1]

    def _window_shape(self, scale: float) -> tuple[int, ...]:
        """In the pixels of the frame."""
        ndim = self._spec.ndim
        edges = np.clip(WINDOW_DIAMETERS[ndim] * 2 * np.array(self._spec.radius), *WINDOW_LIMITS[ndim])
        if scale == 1:
            edges *= UNCHANGED_WIDENING[ndim]
        shape = np.minimum(edges / scale, spatial_shape(self.scene.frame))
        shape *= min(1, MAX_WINDOW_PIXELS / shape.prod()) ** (1 / ndim)
        return tuple(np.ceil(shape).astype(int).tolist())
