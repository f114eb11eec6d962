"""The model file: a spec, the network's weights and a sample image, in one safetensors file."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.network.erfnet import ErfNet
from embedseg_zoo.storage.records import parse
from embedseg_zoo.storage.tensors import pack, unpack

MODEL_FILE = "model.safetensors"


def build_network(spec: ModelConfig) -> ErfNet:
    return ErfNet(channels=spec.channels, radius=spec.radius, **spec.network.model_dump())


@dataclass(frozen=True)
class ModelBundle:
    """`sample` (C, *spatial) is the image that a package gets as its test input."""

    spec: ModelConfig
    network: ErfNet
    sample: NDArray[np.float32]
    name: str = ""  # the shipped name, or the base name of the folder or package that it was loaded from
    is_shipped: bool = False

    def to_bytes(self, half: bool = False) -> bytes:
        """With `half`, kernels are rounded to 16 bits. Batch norms are not: their variances may not fit."""
        state = self.network.state_dict()
        if half:
            state |= {name: kernel.half() for name, kernel in state.items() if kernel.ndim > 1}
        return pack(self.spec.model_dump(), network=state, sample={"image": torch.tensor(self.sample)})

    @classmethod
    def from_bytes(cls, data: bytes, source: object) -> "ModelBundle":
        """Raises InputError, naming `source`, unless the bytes are a whole and sound model."""
        header, groups = unpack(data, source)
        spec = parse(ModelConfig, header, source)
        with reading(source):
            # On the meta device nothing is allocated until the weights are known to fit.
            with torch.device("meta"):
                network = build_network(spec)
            network.load_state_dict(groups["network"], assign=True)
            sample = groups["sample"]["image"].float().numpy()
        if not all(tensor.isfinite().all() for tensor in groups["network"].values()):
            raise InputError(f"{source}: its weights are not finite. Copy it again, or train again.")
        if sample.ndim != spec.ndim + 1 or len(sample) != spec.channels:
            raise InputError(f"{source}: its sample image does not fit the model. Copy it again.")
        return cls(spec, network.float().eval(), sample)
