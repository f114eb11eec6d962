"""Choose where, and at what precision, the network runs."""

import torch

from embedseg_zoo.errors import InputError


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
