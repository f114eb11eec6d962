"""The models that come with the package. scripts/shipping/ship.py makes them."""

from pathlib import Path

NAMES = ("nuclei", "cells", "nuclei-volume", "nuclei-2d", "worms-2d", "fibroblasts-2d", "nuclei-3d")
# General models of earlier format versions. Runs that were fine-tuned from them hold their networks in their configs.
EARLIER = ("nuclei-v3", "nuclei-v4", "cells-v5")


def shipped_models() -> tuple[str, ...]:
    """The names of the models that come with embedseg-zoo, for `Model.load`. The first is the one to try first."""
    return NAMES


def model_file(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.safetensors")
