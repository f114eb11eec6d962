"""A training step on the devices that this computer may lack.

torch's fake tensors know each device's rules, but without its driver they can neither index nor run a backward pass.
So they take the step from the gradients on, and the whole step runs on CPU tensors that claim to be elsewhere.
"""

import copy
import itertools
from collections import Counter

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensor, FakeTensorMode
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from embedseg_zoo import Config
from embedseg_zoo.dataset.caching.scratch import scratch_file
from embedseg_zoo.dataset.sources.arrays import array_dataset
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.dataset.stats.dataset_stats import gather_stats
from embedseg_zoo.sampling.batches import batches
from embedseg_zoo.sampling.cache import ExampleCache
from embedseg_zoo.training.distributed import DistributedContext
from embedseg_zoo.training.loss.terms import Loss
from embedseg_zoo.training.optimisation.learner import Learner
from embedseg_zoo.training.starts.start import fresh_start

pytestmark = pytest.mark.parametrize(
    ("device", "ndim", "recipe"), list(itertools.product(["mps", "cuda"], [2, 3], ["fast", "paper"]))
)
WAITING_FOR_THE_DEVICE = {"item", "tolist", "cpu", "nonzero", "bincount", "unique", "__bool__", "__int__", "__float__"}


class Elsewhere(TorchFunctionMode):
    """Tensors sent to `device` keep their values and say that they are there. Using one with a CPU tensor fails."""

    def __init__(self, device):
        super().__init__()
        self.device = torch.device(device)
        self.called = Counter()

    def holds(self, tensor):
        return hasattr(tensor.untyped_storage(), "elsewhere")

    def claim(self, result):
        for tensor in filter(torch.is_tensor, tree_leaves(result)):
            assert tensor.dtype != torch.float64 or self.device.type != "mps", "MPS has no float64"
            tensor.untyped_storage().elsewhere = True
        return result

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        name = function.__self__.__name__ if function.__name__ in ("__get__", "__set__") else function.__name__
        if name == "to" and any(isinstance(each, torch.device) and each == self.device for each in args):
            return args[0] if self.holds(args[0]) else self.claim(args[0].clone())
        if kwargs.get("device") == self.device:
            return self.claim(function(*args, **kwargs | {"device": "cpu"}))
        tensors = list(filter(torch.is_tensor, tree_leaves((args, kwargs))))
        if not any(map(self.holds, tensors)) or name in ("_has_compatible_shallow_copy_type", "_parse_to"):
            return function(*args, **kwargs)
        if name in ("device", "is_cpu"):
            return self.device if name == "device" else False
        assert name != "numpy"
        assert name == "data" or all(self.holds(tensor) for tensor in tensors if tensor.ndim), f"{name} mixes devices"
        self.called[name] += 1
        return self.claim(function(*args, **kwargs))


@pytest.fixture
def setting(ndim, recipe, tmp_path, monkeypatch):
    """A plan with a tiny network, that network, and a batch. All is in float32."""
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda **_: False)
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False, raising=False)
    network = {
        "widths": [4, 8], "strides": [[2] * ndim] * 2, "dilations": [[], [1]], "dropout": [0, 0],
        "decoder_blocks": [1], "factorise": recipe == "paper", "skips": recipe == "fast", "branched": recipe == "paper",
    }  # fmt: skip
    config = Config(recipe=recipe, network=network, crop=(16,) * ndim, batch_size=2, virtual_batches=1, augment="flips")
    data = gather_stats(array_dataset([cells((16,) * ndim, 0, 3)]))
    start = fresh_start(config, data, None)
    with scratch_file(tmp_path) as scratch:
        batch = next(batches(ExampleCache(data.examples(data.train), scratch, (1,) * ndim), start.plan.sampling))
    return start.plan, start.network, batch


def test_whole_steps_keep_to_the_device_and_give_the_cpus_losses(device, setting):
    plan, network, batch = setting

    def three_steps(device):
        learner = Learner(
            copy.deepcopy(network), Loss.of(plan, device), plan.optimiser, DistributedContext(device), seed=0
        )
        return learner, [learner.step(iter([batch]), step, 0.1) for step in range(3)]

    _, expected = three_steps(torch.device("cpu"))
    with Elsewhere(device) as elsewhere:
        learner, losses = three_steps(elsewhere.device)
    assert losses == pytest.approx(expected, rel=1e-3)
    assert losses[-1] < losses[0]
    assert {"backward", "sort"} <= set(elsewhere.called), "the loss must take its paths for a GPU"
    waits = {name: count for name, count in elsewhere.called.items() if name in WAITING_FOR_THE_DEVICE}
    assert waits == {"tolist": 3}, "a step waits for its loss alone"
    channels_last = not all(parameter.is_contiguous() for parameter in learner.network.parameters())
    assert channels_last == (device == "cuda"), "on MPS, batch norm's backward pass is unsafe with channels last"


def test_clipping_and_the_optimisers_take_the_devices_tensors(device, setting, monkeypatch):
    plan, network, batch = setting
    fakes, device = FakeTensorMode(), torch.device(device, 0)

    def fake(tensor):
        return FakeTensor(fakes, torch.empty_like(tensor, device="meta"), device)

    for module in network.modules():
        for tensors in (module._parameters, module._buffers):
            tensors.update({name: fake(tensor) for name, tensor in tensors.items() if tensor is not None})

    def add_gradients(learner, batch):
        for parameter in learner.network.parameters():
            parameter.grad = torch.ones_like(parameter)
        return torch.ones((), device=device)

    monkeypatch.setattr(torch.nn.Module, "to", lambda module, *_, **__: module)
    monkeypatch.setattr(copy, "deepcopy", lambda same: same)
    monkeypatch.setattr(Learner, "_add_gradients", add_gradients)
    monkeypatch.setattr(FakeTensor, "tolist", lambda tensor: [1.0] * len(tensor))
    with fakes:
        learner = Learner(network, None, plan.optimiser, DistributedContext(device), seed=0)
        learner.step(iter([batch]), 0, 0.1)
    moments = [tensor for tensor in learner.tensors()["moments"].values() if tensor.ndim]
    assert len(moments) >= len(list(network.parameters()))
    assert {tensor.device for tensor in moments} == {device}
