"""Copies of objects that are added to a crop."""

import numpy as np
import pytest

from embedseg_zoo.dataset.caching.scratch import scratch_file
from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.objects.instances import renumber
from embedseg_zoo.sampling.cache import ExampleCache
from embedseg_zoo.sampling.crowding import crowd


@pytest.mark.parametrize("shape", [(80, 80), (40, 48, 48)])
def test_crowding_adds_labelled_copies_and_nothing_else(shape, tmp_path):
    labels = cells(shape, 2, 4, 0.08)[1]
    layers = np.where(np.arange(shape[-1]) < 8, -1, labels)[None]
    random, added = np.random.RandomState(0), 0
    with scratch_file(tmp_path) as scratch:
        cache = ExampleCache(
            [Example("", (labels > 0)[None].astype("f4"), renumber(layers))], scratch, (1,) * len(shape)
        )
        for _ in range(60):
            image, before = cache.window(0, [0] * len(shape), list(shape))
            plain = image.copy()
            after = crowd(image, before, cache, 0, True, random)
            np.testing.assert_array_equal(after[:1], before)
            np.testing.assert_array_equal(image > plain, (after[1:] > before.max()).any(0, keepdims=True))
            assert not after[1:, ..., :8].any()
            added += len(after) - 1
    assert added > 5


def test_a_dark_copy_takes_its_share_of_the_light_where_it_lands(tmp_path):
    labels = cells((80, 80), 2, 4, 0.08)[1]
    light = np.array([0, 0.2, 1], "f4")[np.arange(80) // 27]
    random, lit = np.random.RandomState(0), set()
    with scratch_file(tmp_path) as scratch:
        source = np.where(labels > 0, 0.5, 1)[None].astype("f4")
        source[:, 0] = np.linspace(0, 1e-4, 80)  # so that normalising changes nothing; plain zeros would be padding
        cache = ExampleCache([Example("", source, labels[None].astype("i4"))], scratch, (1, 1))
        for _ in range(100):
            image, before = cache.window(0, [0, 0], [80, 80])
            image *= light
            plain = image.copy()
            copy = (crowd(image, before, cache, 0, True, random)[1:] > 0).any(0)
            np.testing.assert_allclose(image[:, copy], plain[:, copy] / 2, atol=1e-3)
            assert (plain[:, copy] == 0).sum() <= 0.1 * copy.sum()
            lit |= set(light[copy.any(0)])
    assert lit >= set(light[1:])
