"""Try the network on a small window of an image, and judge the result with no labels to go by."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from embedseg_postprocessing import cluster
from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.inference.preprocessing.resolved import Preprocessing
from embedseg_zoo.inference.preprocessing.scene import Scene
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.objects.metrics import Overlaps, average_precision
from embedseg_zoo.objects.sizes import diameters, ellipsoid_diameter

# By dimensions: a window's edge as the network sees it, in pixels.
WINDOW_EDGE = {2: 448, 3: 64}
WINDOW_DIAMETERS = 10  # where objects are brought to the model's size, a window needs to span no more of them
HALF_TRUSTED_COUNT = 3  # so many objects halve a score; chance makes one or two
AGREEMENT_IOUS = (0.5, 0.75)


@dataclass(frozen=True)
class Probe:
    """What a model makes of the busiest window of a scene. With `inverted`, dark and bright change places.

    Its `score`, from 0 to 1, is the product of four figures:

    - sharpness: sum(seediness²) / sum(seediness), which is 1 where the network is sure of every pixel;
    - n / (n + 3), for n objects;
    - for a model of one size, a Gaussian of log2(the objects' median diameter / the model's);
    - agreement: the AP between the objects and those that are found in the window turned by 180°.
    """

    engine: Engine
    spec: ModelConfig
    scene: Scene
    preprocessing: Preprocessing
    inverted: bool = False

    @property
    def shape(self) -> list[int]:
        """Of the window, in the image's pixels."""
        edge: float = WINDOW_EDGE[self.spec.ndim]
        if not self.preprocessing.pyramid:
            edge = min(edge, WINDOW_DIAMETERS * ellipsoid_diameter(self.spec.radius))
        return [math.ceil(edge / factor) for factor in self.preprocessing.factors(self.spec.ndim)]

    @cached_property
    def window(self) -> NDArray[np.float32]:
        """(C, *spatial), normalised."""
        centre = self.scene.busiest_point(self.shape)
        window = self.scene.normalisation(self.scene.window(self.shape, centre))
        return 1 - window if self.inverted else window

    @cached_property
    def fields(self) -> NDArray[np.float32]:
        return self.engine.fields(self.window, preprocessing=self.preprocessing)

    @cached_property
    def labels(self) -> NDArray[np.int32]:
        return self._clustered(self.fields)

    @cached_property
    def relative_size(self) -> float:
        """Of the median object, after resizing, to the model's."""
        if not self.labels.any():
            return 1.0
        sizes = np.bincount(self.labels.ravel())[1:] * math.prod(self.preprocessing.scale)
        return float(np.median(diameters(sizes, self.spec.ndim))) / ellipsoid_diameter(self.spec.radius)

    @property
    def sharpness(self) -> float:
        seediness = self.fields[-1]
        return float(np.square(seediness).sum() / seediness.sum())

    @cached_property
    def score(self) -> float:
        count = int(self.labels.max())
        if not count:
            return 0.0
        size_fit = 1 if self.preprocessing.pyramid else math.exp(-(math.log2(self.relative_size) ** 2) / 2)
        return self.sharpness * count / (count + HALF_TRUSTED_COUNT) * size_fit * self._agreement()

    def _agreement(self) -> float:
        turned = np.ascontiguousarray(self.window[..., ::-1, ::-1])
        labels = self._clustered(self.engine.fields(turned, preprocessing=self.preprocessing))[..., ::-1, ::-1]
        return float(average_precision(Overlaps.of(self.labels[None], labels[None]).counts(AGREEMENT_IOUS)).mean())

    def _clustered(self, fields: NDArray[np.float32]) -> NDArray[np.int32]:
        return cluster(fields, **self.spec.thresholds.resized_by(self.preprocessing.scale).model_dump())
