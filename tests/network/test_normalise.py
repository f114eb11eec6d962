"""Normalisation is the same for arrays, large frames and packages."""

import numpy as np
import pytest

from embedseg_zoo.dataset.synthetic import cells
from embedseg_zoo.network.fields import Calm
from embedseg_zoo.network.normalise import Normalisation, normalise
from embedseg_zoo.readers.images import as_image
from embedseg_zoo.zoo.reference import stretched


@pytest.mark.parametrize("seed", range(6))
def test_normalisation_is_that_of_the_packages(seed):
    shape = [(40, 50), (9, 20, 30)][seed % 2]
    noise = np.random.default_rng(seed).normal(100, 5, shape)
    image = np.stack([cells(shape, seed, 5)[0], noise]).astype(np.float32)
    np.testing.assert_allclose(normalise(image), Calm()(stretched(image[None]))[0], atol=1e-4)
    assert normalise(image)[1].std() < 0.06, "noise alone must not be stretched to full contrast"


@pytest.mark.parametrize(("shape", "axes"), [((1500, 2100), "YX"), ((50, 270, 260), "ZYX")])
def test_a_large_frame_is_normalised_like_an_array(shape, axes):
    image = np.random.default_rng(0).integers(0, 4000, shape, np.uint16)
    lazy, plain = Normalisation.of_frame(as_image(image, axes)), Normalisation.of(image[None])
    np.testing.assert_allclose([lazy.low, lazy.gain], [plain.low, plain.gain])
    assert lazy.low[0] == pytest.approx(np.percentile(image, 1), abs=2)
