"""What a package says of every model. Its README and its description share these sentences."""

import torch

from embedseg_zoo.models.bundle import build_network
from embedseg_zoo.models.model_config import ModelConfig
from embedseg_zoo.network.normalisation.corrections import PERCENTILES

# The keys are those of `config.bioimageio` in a description.
TASK = "instance segmentation"
OUT_OF_SCOPE = (
    "It was not validated for diagnosis, nor for images of another kind than its training images. "
    "It neither classifies nor tracks objects."
)
LIMITATIONS = "Each pixel goes to one object at most, so objects that overlap are cut."
CAUTIONS = {
    "known_biases": "It reproduces its training labels, with their choice of what counts as an object.",
    "risks": "It gives no sign when it misses, merges or splits objects, which distorts counts and sizes.",
    "recommendations": "Look at the results on your own images before you measure them.",
}
TRAINING = {
    "training_preprocessing": "Each channel was stretched between its percentiles {:g} and {:g}.".format(*PERCENTILES),
    "loss_function": "The Lovász loss of each object's mask, with terms for seediness and for the variance of sigma.",
}


def architecture(spec: ModelConfig) -> dict[str, str | int]:
    """The network, in the description's keys."""
    with torch.device("meta"):  # counting needs no weights
        parameters = sum(parameter.numel() for parameter in build_network(spec).parameters())
    return {
        "architecture_type": f"{spec.ndim}D ERF-Net (EmbedSeg)",
        "architecture_description": "A convolutional network predicts where each pixel's object has its centre, "
        "and pixels that agree become one object.",
        "model_parameter_count": parameters,
        "memory_requirements_inference": "It runs without a GPU.",
    }
