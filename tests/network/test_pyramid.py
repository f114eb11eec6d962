import numpy as np
import pytest
import torch
from scipy import ndimage
from torch.nn import functional

from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.inference.backend.engine import Engine
from embedseg_zoo.inference.preprocessing.resolved import Preprocessing
from embedseg_zoo.models.roles import model_mix
from embedseg_zoo.models.sources import load_shipped
from embedseg_zoo.network.normalisation.normalise import normalise
from embedseg_zoo.network.pyramid import doubled, halved, wide_mean


@pytest.mark.parametrize(("shape", "mode"), [((5, 7), "bilinear"), ((3, 5, 7), "trilinear"), ((1, 1, 2), "trilinear")])
def test_doubling_is_linear_interpolation(shape, mode):
    x = torch.rand(2, 3, *shape, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(doubled(x, len(shape)), functional.interpolate(x, scale_factor=2, mode=mode))


@pytest.mark.parametrize(("shape", "pool"), [((6, 10), functional.avg_pool2d), ((2, 4, 6), functional.avg_pool3d)])
def test_halving_is_average_pooling(shape, pool):
    x = torch.rand(2, 3, *shape, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(halved(x, len(shape)), pool(x, 2))


@pytest.mark.parametrize("shape", [(1, 3), (20, 9), (2, 13, 6)])
def test_a_wide_mean_is_a_triangular_filter_of_the_pixels_that_exist(shape):
    x, reach = torch.rand(2, 3, *shape, generator=torch.Generator().manual_seed(0)), 4

    def filtered(values):
        for axis in range(2, values.ndim):
            values = ndimage.convolve1d(values, np.bartlett(2 * reach + 1), axis, mode="constant")
        return values

    expected = filtered(x.numpy()) / filtered(np.ones(x.shape))
    np.testing.assert_allclose(wide_mean(x, reach, len(shape)), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "shape", "radius"),
    [("nuclei", (96, 112), 9), ("nuclei", (201, 175), 30), ("cells", (90, 70), 9), ("nuclei-volume", (21, 50, 43), 7)],
)
def test_blending_only_the_foreground_gives_the_fields_of_the_whole(name, shape, radius):
    bundle = load_shipped(name)
    engine = Engine.of(bundle, "cpu")
    image = normalise(cells(shape, 0, radius)[0][None])
    preprocessing = Preprocessing(model_mix(bundle.spec, 1, is_picture=False), pyramid=True)
    whole = engine.fields(image, preprocessing=preprocessing).reshape(2 * len(shape) + 1, -1)

    pixels, fields = engine.foreground(image, 0.4, False, preprocessing)
    assert len(pixels) > 100
    np.testing.assert_array_equal(pixels, np.flatnonzero(whole[-1] > 0.4))
    np.testing.assert_allclose(fields, whole[:, pixels], rtol=1e-5, atol=1e-5)
    assert engine.foreground(image, 1, False, preprocessing).fields.shape == (len(whole), 0)
