"""Tensors with a JSON header, as safetensors: reading them unpickles nothing."""

import json
from typing import Any

import safetensors.torch
from torch import Tensor

from embedseg_zoo.errors import InputError, reading

_KEY = "embedseg_zoo"
_LENGTH_BYTES = 8  # a safetensors file begins with the length of its JSON


def pack(header: dict[str, Any], **groups: dict[str, Tensor]) -> bytes:
    """A file's bytes, with `header` as JSON and each group's tensors under its name."""
    flat = {
        f"{group}/{name}": tensor.detach().cpu().contiguous()
        for group, tensors in groups.items()
        for name, tensor in tensors.items()
    }
    return safetensors.torch.save(flat, {_KEY: json.dumps(header)})


def unpack(data: bytes, source: object) -> tuple[dict[str, Any], dict[str, dict[str, Tensor]]]:
    """The header and the groups that `pack` was given."""
    with reading(source):
        flat = safetensors.torch.load(data)
        metadata = _metadata(data)
        if _KEY not in metadata:
            raise InputError(f"{source} was not written by embedseg-zoo.")
        groups: dict[str, dict[str, Tensor]] = {}
        for key, tensor in flat.items():
            group, name = key.split("/", 1)
            groups.setdefault(group, {})[name] = tensor
        return dict(json.loads(metadata[_KEY])), groups


def _metadata(data: bytes) -> dict[str, str]:
    """The library reads this only from a file on disk, and a package's model is a member of a zip."""
    length = int.from_bytes(data[:_LENGTH_BYTES], "little")
    return dict(json.loads(data[_LENGTH_BYTES : _LENGTH_BYTES + length]).get("__metadata__", {}))
