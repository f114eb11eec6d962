"""Test-time augmentation."""

import numpy as np
import pytest
import torch

from embedseg_zoo.inference.backend.tta import averaged


@pytest.mark.parametrize(("shape", "turns", "views"), [((6, 9), True, 8), ((4, 6, 9), True, 16), ((6, 9), False, 4)])
def test_augmented_fields_are_turned_back(shape, turns, views):
    seen = set()

    def perfect(image):
        """Offsets to the brightest pixel, and the image's extents as sigmas: right in any view."""
        seen.add((image.shape, image.numpy().tobytes()))
        grid = np.indices(image.shape[2:])
        column = (-1, *[1] * len(shape))
        peak = np.reshape(np.unravel_index(int(image.argmax()), image.shape[2:]), column)
        sigma = np.broadcast_to(np.reshape(image.shape[2:], column), grid.shape)
        return torch.from_numpy(np.concatenate([peak - grid, sigma, image[0].numpy()])).float()[None]

    image = torch.rand(1, 1, *shape, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(averaged(perfect, image, turns), perfect(image))
    assert len(seen) == views
