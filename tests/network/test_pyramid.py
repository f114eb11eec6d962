import pytest
import torch
from torch.nn import functional

from embedseg_zoo.network.pyramid import doubled


@pytest.mark.parametrize(("shape", "mode"), [((5, 7), "bilinear"), ((3, 5, 7), "trilinear"), ((1, 1, 2), "trilinear")])
def test_doubling_is_linear_interpolation(shape, mode):
    x = torch.rand(2, 3, *shape, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(doubled(x, len(shape)), functional.interpolate(x, scale_factor=2, mode=mode))
