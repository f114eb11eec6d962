"""The optimiser, against a plain version."""

import torch

from embedseg_zoo.training.muon import orthogonalised


def test_orthogonalising_equals_the_plain_iteration():
    matrices = torch.randn(3, 8, 40, generator=torch.Generator().manual_seed(0))
    x = matrices / matrices.norm(dim=(1, 2), keepdim=True)
    for _ in range(4):
        gram = x @ x.mT
        x = 3.4445 * x + (-4.775 * gram + 2.0315 * gram @ gram) @ x
    torch.testing.assert_close(orthogonalised(matrices), x, atol=1e-4, rtol=1e-3)
