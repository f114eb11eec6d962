"""The website tests packages on a GPU, whose convolutions round their inputs to TF32."""

import io
import logging

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from embedseg_postprocessing.seed_clustering import labels_in_channel_zero
from embedseg_zoo import export
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.zoo.outputs import OUTPUTS
from embedseg_zoo.zoo.verify import reference
from support import members, rdf, scripted

pytestmark = pytest.mark.slow


class Tf32(TorchDispatchMode):
    """Keeps 11 significant bits, by arithmetic: `export` has an emulation of its own, which works on the bits."""

    def __init__(self, rounding):
        super().__init__()
        self.rounding, self.convolutions = rounding, 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        if "conv" in operation.__name__:
            self.convolutions += 1
            parts = [torch.frexp(tensor) for tensor in args[:2]]
            args = (*(torch.ldexp(self.rounding(part * 2**11) / 2**11, power) for part, power in parts), *args[2:])
        return operation(*args, **(kwargs or {}))


def mismatches_per_million(path, rounding):
    given, expected = (np.load(io.BytesIO(members(path)[f"test_{name}.npy"])) for name in ("input", "output"))
    config = rdf(path)["config"]
    with torch.no_grad(), torch.jit.optimized_execution(False), Tf32(rounding) as gpu:
        found = scripted(path)(reference.stretched(given)).numpy()
    assert gpu.convolutions > 5
    if config["embedseg_zoo"]["output"] == "custom-op":
        found = labels_in_channel_zero(**config["embedseg_zoo"]["thresholds"])(found)
    (tolerance,) = config["bioimageio"]["reproducibility_tolerance"]
    assert tolerance["mismatched_elements_per_million"] == 100
    return 1e6 * np.mean(~np.isclose(found, expected, tolerance["relative_tolerance"], tolerance["absolute_tolerance"]))


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("output", OUTPUTS)
def test_the_test_output_survives_a_gpus_rounding(output, ndim, package):
    for rounding in (torch.round, torch.trunc):
        assert mismatches_per_million(package(output, ndim=ndim), rounding) <= 100


@pytest.mark.slow
def test_a_doubtful_sample_is_thinned_until_it_survives(tmp_path, monkeypatch, caplog):
    # So many doubtful objects that some change on any CPU, which renumbers the rest.
    blurred = cells((384, 384), 3, 5, 0.5)[0] + np.random.default_rng(0).normal(0, 30, (384, 384))
    np.save(tmp_path / "sample.npy", blurred)
    path = export("nuclei-2d", tmp_path / "a.zip", output="all", sample=tmp_path / "sample.npy")
    assert mismatches_per_million(path, torch.trunc) <= 100
    assert "a GPU may" not in caplog.text

    monkeypatch.setattr(reference, "SHARES_OF_OBJECTS", [1])
    monkeypatch.setattr(reference, "FLIPS", [()])
    with caplog.at_level(logging.WARNING):
        export("nuclei-2d", path, output="all", sample=tmp_path / "sample.npy")
    assert mismatches_per_million(path, torch.trunc) > 100
    assert "a GPU may" in caplog.text
