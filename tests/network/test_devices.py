"""Choosing a device, and predicting on those that this computer may lack."""

import logging

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensor, FakeTensorMode
from torch.overrides import TorchFunctionMode

from embedseg_zoo import InputError, Model
from embedseg_zoo.models.architecture import Architecture
from embedseg_zoo.models.bundle import ModelBundle, build_network
from embedseg_zoo.models.sources import load_bundle
from embedseg_zoo.network import devices


class Pretending(TorchFunctionMode):
    """Tensors sent to a GPU become fake ones, which check shapes, types and that no two devices are mixed.

    They hold no values, so whatever comes back to the CPU is all ones.
    """

    def __init__(self):
        super().__init__()
        self.fakes = FakeTensorMode()
        self.convolved_on = set()

    def fake(self, tensor, device):
        with torch.inference_mode(False):
            meta = torch.empty_strided(tensor.shape, tensor.stride(), dtype=tensor.dtype, device="meta")
            return FakeTensor(self.fakes, meta, torch.device(torch.device(device).type, 0))

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        if function in (torch.conv2d, torch.conv3d):
            self.convolved_on.add(args[0].device.type)
        if function is torch.Tensor.cpu and isinstance(args[0], FakeTensor):
            return torch.ones(args[0].shape, dtype=args[0].dtype)
        if function is torch.Tensor.to and len(args) > 1 and isinstance(args[1], torch.device):
            return self.fake(args[0], args[1])
        if function in (torch.ones, torch.zeros) and (device := kwargs.pop("device", None)):
            return self.fake(function(*args, **kwargs), device)
        if not any(isinstance(argument, FakeTensor) for argument in args):
            return function(*args, **kwargs)
        if function in (torch.Tensor.__getitem__, torch.Tensor.contiguous):  # these ask for the device's driver
            return self.fake(function(torch.empty(args[0].shape, dtype=args[0].dtype), *args[1:]), args[0].device)
        with self.fakes:
            return function(*args, **kwargs)


def replace_tensors(network, convert):
    """In place of `Module._apply`, which cannot swap a real parameter for a fake one."""
    for module in network.modules():
        for tensors in (module._parameters, module._buffers):
            tensors.update({name: convert(tensor.detach()) for name, tensor in tensors.items() if tensor is not None})
    return network


def with_a_tiny_network(bundle):
    """Every kind of layer, but few of each: fake tensors are slow."""
    twos = (2,) * bundle.spec.ndim
    network = Architecture(
        widths=(4, 8), strides=(twos, twos), dilations=((), (2,)), dropout=(0, 0), decoder_blocks=(0,),
        factorise=False, skips=True, branched=False, shrink=twos,
    )  # fmt: skip
    spec = bundle.spec.model_copy(update={"network": network})
    return ModelBundle(spec, build_network(spec).eval(), bundle.sample)


@pytest.fixture
def gpu_by_default(monkeypatch):
    """This computer seems to have MPS, which fails as an old one does."""

    def failing(*_, **__):
        raise NotImplementedError("The operator 'aten::max_pool3d' is not implemented.\nMore words.")

    monkeypatch.setattr(devices, "pick_device", lambda _: torch.device("mps"))
    monkeypatch.setattr(devices, "trial_pass", failing)


@pytest.mark.parametrize("name", ["nuclei-2d", "nuclei-3d"])
def test_the_trial_leaves_the_network_and_random_state_alone(name, monkeypatch):
    network = load_bundle(name).network
    network.encoder[0].append(torch.nn.Dropout2d() if network.ndim == 2 else torch.nn.Dropout3d())
    before = {key: value.clone() for key, value in network.state_dict().items()}
    state = torch.get_rng_state()
    gradients = []
    monkeypatch.setattr(torch.Tensor, "backward", lambda loss: gradients.append(loss.requires_grad))
    with torch.inference_mode():
        assert devices.trial_pass(network, devices.CPU, training=True).isfinite().all()
    assert gradients == [True]
    assert torch.equal(state, torch.get_rng_state())
    torch.testing.assert_close(network.state_dict(), before, rtol=0, atol=0)


def test_a_default_device_that_fails_gives_one_line_and_the_cpu(gpu_by_default, caplog):
    with caplog.at_level(logging.INFO):
        assert devices.proven_device(None, load_bundle("nuclei-2d").network, training=True).type == "cpu"
    (line,) = caplog.text.splitlines()
    assert "mps" in line and "max_pool3d" in line and "CPU" in line


def test_a_named_device_that_fails_is_an_error(gpu_by_default):
    with pytest.raises(InputError, match=r'device="mps": .*max_pool3d.*device="cpu"'):
        Model.load("nuclei-2d", device="mps")


@pytest.mark.parametrize(("version", "too_old"), [("2.7.1", True), ("2.8.0", False), ("2.10.0", False)])
def test_3d_on_mps_names_the_torch_that_it_needs(version, too_old, gpu_by_default, monkeypatch, caplog):
    monkeypatch.setattr(torch, "__version__", torch.torch_version.TorchVersion(version))
    assert Model.load("nuclei-3d").predict(np.zeros((8, 16, 16))).shape == (8, 16, 16)
    assert ("needs torch 2.8" in caplog.text) == too_old


@pytest.mark.parametrize("device", ["mps", "cuda"])
@pytest.mark.parametrize(("name", "shape"), [("nuclei-2d", (21, 18)), ("nuclei-3d", (5, 9, 9))])
def test_prediction_keeps_to_its_device(name, shape, device, monkeypatch):
    bundle = with_a_tiny_network(load_bundle(name))
    monkeypatch.setattr(torch.nn.Module, "_apply", replace_tensors)
    with Pretending() as pretending:
        model = Model(bundle, device)
        for tta in (False, True):
            assert model.predict(np.ones(shape), tta=tta).shape == shape
    assert pretending.convolved_on == {device}
