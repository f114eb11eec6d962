"""Medoids and centroids, against plain versions."""

import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from embedseg_zoo.sampling.centres import centroids, medoids


@pytest.mark.parametrize("seed", range(20))
def test_medoids_have_the_least_summed_distance(seed):
    random, ndim = np.random.default_rng(seed), 2 + seed % 2
    walks = [random.integers(-1, 2, (random.integers(1, 400), ndim)).cumsum(0) for _ in range(6)]
    radius = np.linalg.norm(np.indices((15,) * ndim) - 7, axis=0)
    objects = [np.unique(walk, axis=0) for walk in walks] + [np.argwhere((radius > 5) & (radius < 7))]
    points, sizes = np.concatenate(objects).T.astype(np.float32), np.array([len(o) for o in objects])
    for found, middle, pixels in zip(medoids(points, sizes).T, centroids(points, sizes).T, objects, strict=True):
        assert (pixels == found).all(1).any()
        assert cdist([found], pixels).sum() == pytest.approx(cdist(pixels, pixels).sum(1).min(), rel=1e-5)
        np.testing.assert_allclose(middle, pixels.mean(0), atol=1e-4)


def test_the_medoid_of_a_large_object_takes_linear_memory():
    points = np.indices((61, 81, 81), np.float32).reshape(3, -1)
    tracemalloc.start()
    found = medoids(points, np.array([points.shape[1]]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.ravel().tolist() == [30, 40, 40]
    assert peak < 20 * points.nbytes
