"""Choose where, at what precision and in which memory layout the network runs."""

import copy
import logging
import math

import torch
from torch import nn

from embedseg_zoo.errors import InputError, first_line
from embedseg_zoo.network.erfnet import ErfNet

log = logging.getLogger(__name__)

CPU = torch.device("cpu")
# Older versions lack the 3D pooling and transposed convolution of MPS.
FIRST_TORCH_WITH_3D_MPS = "2.8"
# Batch norm needs more than one value for each channel, even at the coarsest stage.
TRIAL_BATCH_SIZE = 2
# On a CPU and in bfloat16, torch 2.13 gets a kernel's gradient wrong where the features have just two slices.
LEAST_BFLOAT16_DEPTH = 3


def proven_device(requested: str | None, network: ErfNet, *, training: bool) -> torch.device:
    """The requested device, or else the best one here, once a tiny pass of `network` has run on it.

    A default device that fails is reported in one line, and the CPU takes its place. Neither
    `network` nor any random state is changed.

    Args:
        requested: A name such as "cpu", "cuda:1" or "mps". None and "auto" ask for the default.
        network: The network that is to run there.
        training: Whether the backward pass must work as well.

    Raises:
        InputError: The requested device is absent, or cannot run this network.
    """
    device = pick_device(requested)
    if device.type == "cpu":
        return device
    try:
        trial_pass(network, device, training=training).cpu()  # the copy waits for a fault that comes late
    except Exception as error:  # torch raises a different type for each kind of device
        cause = _cause(error, device, network.ndim)
        if not _is_default(requested):
            raise InputError(f"--device {requested}: cannot run this network ({cause}). Use --device cpu.") from error
        log.warning("The device %s cannot run this network (%s), so the CPU is used.", device, cause)
        return CPU
    return device


def pick_device(requested: str | None) -> torch.device:
    """The requested device, or else CUDA, MPS or the CPU, whichever is there first. See also `proven_device`."""
    if _is_default(requested):
        if torch.cuda.is_available():
            return torch.device("cuda")
        return torch.device("mps") if torch.backends.mps.is_available() else CPU
    try:
        device = torch.device(str(requested))
        torch.zeros(1, device=device).cpu()
    except Exception as error:  # torch raises a different type for each kind of device
        raise InputError(
            f"--device {requested}: not available here. Use cpu, or cuda or mps if you have one."
        ) from error
    return device


def trial_pass(network: ErfNet, device: torch.device, *, training: bool) -> torch.Tensor:
    """Run a copy of `network` on the smallest batch that it takes, as prediction and perhaps training would."""
    layout = memory_layout(device, network.ndim)
    with torch.inference_mode(False), torch.set_grad_enabled(training):
        trial = copy.deepcopy(network).to(device).eval().requires_grad_(training)
        trial.to(memory_format=layout)  # type: ignore[call-overload]
        images = torch.ones(TRIAL_BATCH_SIZE, network.channels, *network.multiple, device=device)
        images = images.contiguous(memory_format=layout)
        output: torch.Tensor = trial(images)
        if training:
            trial.train()
            for module in trial.modules():
                if isinstance(module, nn.Dropout2d | nn.Dropout3d):
                    module.eval()  # it would draw random numbers
            with autocast(trial, images):
                loss = trial(images).float().sum()
            loss.backward()  # type: ignore[no-untyped-call, unused-ignore]
    return output.detach()


def memory_layout(device: torch.device, ndim: int) -> torch.memory_format:
    """Channels last, which is faster, except on MPS, where batch norm's backward pass is unsafe with it."""
    if device.type == "mps":
        return torch.contiguous_format
    return torch.channels_last if ndim == 2 else torch.channels_last_3d


def autocast(network: ErfNet, images: torch.Tensor) -> torch.autocast:
    """For training on these images: bfloat16 where their device has it; emulated, it is slower than float32."""
    device = images.device
    if device.type == "cuda":
        return torch.autocast("cuda", torch.bfloat16, torch.cuda.is_bf16_supported(including_emulation=False))
    cpu_has_bfloat16 = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    is_sound = network.ndim == 2 or _coarsest_depth(network, images) >= LEAST_BFLOAT16_DEPTH
    return torch.autocast("cpu", torch.bfloat16, device.type == "cpu" and cpu_has_bfloat16 and is_sound)


def _coarsest_depth(network: ErfNet, volumes: torch.Tensor) -> int:
    """The slices that are left of the volumes (B, C, Z, Y, X) at the network's last stage."""
    z_strides = [layer.stride[0] for layer in network.encoder.modules() if isinstance(layer, nn.Conv3d)]
    return volumes.shape[2] // math.prod(z_strides)


def _is_default(requested: str | None) -> bool:
    return requested in (None, "auto")


def _cause(error: Exception, device: torch.device, ndim: int) -> str:
    if device.type == "mps" and ndim == 3 and torch.__version__ < FIRST_TORCH_WITH_3D_MPS:
        return f"3D on MPS needs torch {FIRST_TORCH_WITH_3D_MPS} or later, and this is {torch.__version__}"
    return first_line(error)
