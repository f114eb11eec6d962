import subprocess
import sys

import numpy as np
import onnxruntime
import pytest
import torch

from embedseg_postprocessing import cluster, seed_clustering
from embedseg_zoo.zoo.graph import assembly, serialise
from embedseg_zoo.zoo.graph.clustering import cluster_in_graph
from support import assert_same_objects, random_fields


def plain_cluster(fields, foreground=0.5, seed=0.9, min_size=0):
    """The paper's rule, word for word."""
    ndim = fields.ndim - 1
    embedding = (np.indices(fields.shape[1:]) + fields[:ndim].astype(float)).reshape(ndim, -1)
    sigma, seediness = fields[ndim:-1].reshape(ndim, -1), fields[-1].ravel()
    free, labels = seediness > foreground, np.zeros(len(seediness), int)
    while free.any():
        best = np.where(free, seediness, -np.inf).argmax()
        if not seediness[best] > seed:
            break
        phi = np.exp(-(((embedding - embedding[:, [best]]) / sigma[:, [best]]) ** 2).sum(0) / 2)
        found = free & (phi > 0.5)
        free &= ~found
        if found.sum() >= min_size:
            labels[found] = labels.max() + 1
    return labels.reshape(fields.shape[1:])


@pytest.mark.parametrize("seed", range(60))
def test_equals_the_papers_rule(seed):
    fields = random_fields(seed)
    options = [(), (0.3, 0.6, 3), (0.6, 0.2, 0)][seed % 3]
    np.testing.assert_array_equal(cluster(fields, *options), plain_cluster(fields, *options))


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_graph_gives_the_same_objects_in_every_engine(ndim):
    step = torch.nn.Sequential(assembly.Labels(ndim, 0.4, 0.6, 2))
    example = torch.from_numpy(random_fields(ndim))[None]
    session = onnxruntime.InferenceSession(serialise.onnx(step, example, "labels"))
    found = 0
    for seed in range(ndim, 50, 2):
        fields = random_fields(seed)
        expected = cluster(fields, 0.4, 0.6, 2)
        found += expected.max()
        assert_same_objects(step(torch.from_numpy(fields)[None])[0, 0], expected)
        assert_same_objects(session.run(None, {"image": fields[None]})[0][0, 0], expected)
    assert found > 100


def squares(count):
    """Perfect fields for count × count squares of 2 × 2 pixels."""
    offset = 0.5 - np.indices((2 * count, 2 * count)) % 2
    return np.concatenate([offset, np.full_like(offset, 0.5), np.ones_like(offset[:1])]).astype(np.float32)


def test_ids_go_beyond_16_bits():
    labels = cluster(squares(260))
    assert labels.max() == 260**2
    assert set(np.bincount(labels.ravel())[1:]) == {4}


def test_work_is_linear_in_the_pixels(monkeypatch):
    visited, spans = [], seed_clustering._Grid.spans

    def counting(*arguments):
        for span in spans(*arguments):
            visited[-1] += span.stop - span.start
            yield span

    monkeypatch.setattr(seed_clustering._Grid, "spans", counting)
    for count in (20, 80):
        visited.append(0)
        cluster(squares(count))
        assert 0 < visited[-1] < 6 * (2 * count) ** 2


def test_pixels_that_are_not_finite_are_background():
    fields = squares(2)
    fields[0, 0, 0], fields[2, 3, 3] = np.nan, np.inf
    np.testing.assert_array_equal(cluster(fields), [[0, 1, 2, 2], [1, 1, 2, 2], [3, 3, 4, 4], [3, 3, 4, 0]])


def test_a_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"\(4, 8, 8\)"):
        cluster(np.zeros((4, 8, 8)))


def test_needs_numpy_alone():
    code = "import sys, embedseg_postprocessing; print({'torch', 'scipy', 'embedseg_zoo'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("zoom", [1, 8])
def test_a_scrap_is_dropped_at_any_scale(zoom):
    fields = np.zeros((5, 10 * zoom, 30 * zoom), "f4")
    fields[2:4] = 4 * zoom
    y, x = np.indices(fields.shape[1:])
    for start, stop in ((0, 10 * zoom), (20 * zoom, 22 * zoom)):
        fields[:, :, start:stop] += [
            -y[:, start:stop],
            start - x[:, start:stop],
            *np.zeros((3, 10 * zoom, stop - start)),
        ]
        fields[4, :, start:stop] = 0.95
    assert cluster(fields, min_size=10).max() == 2
    np.testing.assert_array_equal(cluster(fields, min_relative_size=2.5), x < 10 * zoom)
    in_graph = cluster_in_graph(torch.from_numpy(fields), 2, 0.5, 0.9, 0, 2.5)
    np.testing.assert_array_equal(in_graph, x < 10 * zoom)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(("relative_size", "kept"), [(24.9, 100), (25.1, 0)])
def test_an_objects_specks_do_not_count_towards_its_size(ndim, relative_size, kept):
    """It has 100 pixels and a speck of 2. The product of its sigmas is 4."""
    shape = (1, 10, 20)[-ndim:]
    fields = np.concatenate([-np.indices(shape), np.ones((ndim, *shape)), np.zeros((1, *shape))]).astype("f4")[None]
    fields[0, ndim] = 4
    fields[0, -1, ..., :10] = fields[0, -1, ..., :2, 15] = 0.9
    step = torch.nn.Sequential(assembly.Labels(ndim, 0.4, 0.6, 2, relative_size, drops_specks=True))
    session = onnxruntime.InferenceSession(serialise.onnx(step, torch.zeros(1, 2 * ndim + 1, *[4] * ndim), "labels"))
    assert step(torch.from_numpy(fields)).sum() == session.run(None, {"image": fields})[0].sum() == kept
