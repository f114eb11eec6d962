"""Choose where, and at what precision, the network runs."""

import ctypes
import functools
import os
import platform

import torch

from embedseg_zoo.errors import InputError

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def pick_device(name: str | None) -> torch.device:
    """The named device, or else CUDA, MPS or the CPU, whichever is there first."""
    if name in (None, "auto"):
        return torch.device(
            "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
        )
    try:
        device = torch.device(str(name))
        torch.zeros(1, device=device).cpu()
    except Exception as error:  # torch raises a different type for each kind of device
        raise InputError(f"--device {name}: not available here. Use cpu, or cuda or mps if you have one.") from error
    return device


def autocast(device: torch.device) -> torch.autocast:
    """bfloat16 where the hardware has it; emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.autocast("cuda", torch.bfloat16, torch.cuda.is_bf16_supported(including_emulation=False))
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    return torch.autocast("cpu", torch.bfloat16, device.type == "cpu" and native)


@functools.cache
def keep_freed_memory() -> None:
    """Have glibc reuse large buffers. By default it maps each anew, and the page faults double a forward pass.

    This holds for the whole process, so a MALLOC_ variable of the user's own turns it off.
    """
    if platform.libc_ver()[0] == "glibc" and not any(name.startswith("MALLOC_") for name in os.environ):
        for option in (_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, 2**30)
