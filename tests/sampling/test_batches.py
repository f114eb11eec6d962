"""Batches that are made ahead."""

import itertools
import multiprocessing
import sys
import threading

import numpy as np
import pytest
import torch

from embedseg_zoo import Config
from embedseg_zoo.dataset.caching.scratch import scratch_file
from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.dataset.sources.arrays import array_dataset
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats
from embedseg_zoo.planning.plan import SamplingPlan
from embedseg_zoo.planning.settings import resolve
from embedseg_zoo.sampling.batches import batches, workers_for
from embedseg_zoo.sampling.cache import ExampleCache


@pytest.fixture
def source(tmp_path):
    found = gather_stats(array_dataset([cells((64, 64), seed) for seed in range(3)]))
    plan = resolve(Config(batch_size=3, centre="medoid"), found).sampling
    with scratch_file(tmp_path) as scratch:
        yield ExampleCache(found.examples(found.train), scratch, (1, 1)), plan


def first_of(stream, count):
    return [vars(batch) for batch in itertools.islice(stream, count)]


@pytest.mark.filterwarnings("ignore:This DataLoader will create")
@pytest.mark.parametrize(("workers", "platform"), [(1, sys.platform), (3, sys.platform), (2, "darwin")])
def test_a_resumed_stream_is_the_same_with_any_workers(source, workers, platform, monkeypatch):
    expected = first_of(batches(*source), 7)[2:]
    children = set(multiprocessing.active_children())
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        stream = batches(*source, first=2, workers=workers)
    torch.testing.assert_close(first_of(stream, 5), expected, rtol=0, atol=0)

    def helpers():
        threads = [thread for thread in threading.enumerate() if thread.name.startswith("batches")]
        return len(threads) + len(set(multiprocessing.active_children()) - children)

    assert helpers() == (workers if platform == "linux" else 1)
    del stream
    assert helpers() == 0


@pytest.mark.parametrize(("shape", "roles", "inputs"), [((48, 48), "nuclei", 3), ((12, 24, 24), "cells", 2)])
@pytest.mark.parametrize("finds_sizes", [False, True])
def test_the_broadest_stream_resumes_exactly(shape, roles, inputs, finds_sizes, stored):
    """From a grey folder and a coloured one."""
    examples = []
    for folder, channels in enumerate([1, 3]):
        image, labels = cells(shape, folder, 4)
        examples.append(Example("a", np.stack([image] * channels), labels[None], folder))
    cache, crop = stored(examples), (8, 16, 16)[-len(shape) :]
    plan = SamplingPlan(
        crop=crop, augment="broad", crowding=2, quarter_turns=True, centre="medoid", batch_size=8, seed=1,
        object_radius=(4,) * len(shape), finds_sizes=finds_sizes, channel_roles=roles, shares=(1, 2),
    )  # fmt: skip
    expected = first_of(batches(cache, plan), 10)[1:]
    resumed = first_of(batches(cache, plan, first=1), 9)
    torch.testing.assert_close(resumed, expected, rtol=0, atol=0, equal_nan=True)
    for batch in resumed:
        assert (batch["images"].shape, batch["images"].dtype) == ((8, inputs, *crop), torch.float32)
        assert batch["images"].isfinite().all()
    assert not torch.equal(next(batches(cache, plan, first=1, rank=1)).images, expected[0]["images"])


def test_only_a_gpu_gets_workers():
    assert workers_for(torch.device("cpu"), 1) == 0
    assert workers_for(torch.device("cuda"), 1) >= workers_for(torch.device("cuda"), 1000) == 1
