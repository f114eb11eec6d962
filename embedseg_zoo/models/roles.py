"""How the channels of an image become the inputs of a network."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.models.model_config import ChannelRoles, ModelConfig

# For each input of a network, the share that each channel has in it.
Mix = tuple[tuple[float, ...], ...]

COLOURS = 3
# A model of nuclei with one input takes colour as this grey. Haematoxylin absorbs red light, and eosin hardly does.
STAIN_MIX = (0.6, 0.3, 0.1)


def role_mix(roles: ChannelRoles, channels: int, is_picture: bool) -> Mix | None:
    """For so many channels, or None if they do not fit. Unless they are a picture's colours, the last is nuclear."""
    if roles == "nuclei" and channels == 1:
        return ((1.0,),) * COLOURS
    if roles == "nuclei":
        return tuple(map(tuple, np.eye(COLOURS).tolist())) if is_picture else None
    if roles == "cells":
        nuclear = 0 if is_picture or channels == 1 else 1
        others = channels - nuclear
        return ((1 / others,) * others + (0.0,) * nuclear, (0.0,) * others + (1.0,) * nuclear)
    return None


def model_mix(spec: ModelConfig, channels: int, is_picture: bool) -> Mix:
    """As `role_mix`, for a trained model. It is empty where the channels go in as they are."""
    if spec.input.roles == "nuclei" and spec.channels == 1:
        return (STAIN_MIX,) if is_picture else ()
    mix = role_mix(spec.input.roles, channels, is_picture) or ()
    return () if np.array_equal(mix, np.eye(channels)) else mix


def input_count(roles: ChannelRoles, channels: int, source: object) -> int:
    """The inputs of a network that learns from an image of so many channels. Raises InputError if none can."""
    if roles == "fixed":
        return channels
    mix = role_mix(roles, channels, channels == COLOURS)
    if mix is None:
        raise InputError(f"{source}: has {channels} channels, but channel_roles {roles} takes one, or three colours.")
    return len(mix)


def as_inputs(image: NDArray[Any], roles: ChannelRoles) -> NDArray[np.float32]:
    """A normalised training image (C, *spatial) as the network takes it. Three channels count as colours."""
    mix = role_mix(roles, len(image), len(image) == COLOURS)
    return image if mix is None else np.tensordot(np.array(mix, np.float32), image, axes=1)
