"""Examples on their way into the cache."""

import numpy as np
import pytest

from embedseg_zoo.dataset.caching.scratch import scratch_file
from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.sampling.cache import ExampleCache


@pytest.mark.parametrize(("shape", "shrink"), [((161, 170), (2, 2)), ((290, 283), (4, 4)), ((9, 90, 87), (1, 2, 2))])
def test_binning_keeps_labels_and_image_together(shape, shrink, tmp_path):
    labels = cells(shape, 1, 12)[1]
    with scratch_file(tmp_path) as scratch:
        cache = ExampleCache([Example("", (labels > 0)[None].astype("f4"), labels[None])], scratch, shrink)
        image, layers = cache.window(0, [0] * len(shape), list(cache.shape(0)))
    assert cache.shape(0) == tuple(-(-n // by) for n, by in zip(shape, shrink, strict=True))
    assert (layers[image == 0] == 0).all()
    assert (layers[image == image.max()] > 0).all()
    # Labels that sat to one side of the image would be too full where it rises, and too empty where it falls.
    share = image[0] / image.max()
    for slope in np.gradient(share)[-2:]:
        assert abs((((layers[0] > 0) - share) * slope).sum() / np.square(slope).sum()) < 0.06
