"""How the channels of an image become the inputs of a network."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.errors import InputError
from embedseg_zoo.models.spec import ChannelRoles

# For each input of a network, the share that each channel has in it.
Mix = tuple[tuple[float, ...], ...]

# By roles and the number of an image's channels. "nuclei" has the inputs red, green and blue; "cells" has the
# inputs cell and nucleus.
_MIXES: dict[ChannelRoles, dict[int, Mix]] = {
    "nuclei": {1: ((1,), (1,), (1,)), 3: ((1, 0, 0), (0, 1, 0), (0, 0, 1))},
    "cells": {1: ((1,), (0,)), 2: ((1, 0), (0, 1)), 3: ((1 / 3, 1 / 3, 1 / 3), (0, 0, 0))},
}
_TAKES = {"nuclei": "one channel or a colour picture", "cells": "one or two channels or a colour picture"}


def input_count(roles: ChannelRoles, channels: int, source: object) -> int:
    """The inputs of a network that learns from an image of so many channels. Raises InputError if none can."""
    if roles == "fixed":
        return channels
    if channels not in _MIXES[roles]:
        raise InputError(f"{source}: has {channels} channels, but channel_roles {roles} takes {_TAKES[roles]}.")
    return len(_MIXES[roles][channels])


def as_inputs(image: NDArray[Any], roles: ChannelRoles) -> NDArray[np.float32]:
    """A normalised training image (C, *spatial) as the network takes it."""
    if roles == "fixed":
        return image
    return np.tensordot(np.array(_MIXES[roles][len(image)], np.float32), image, axes=1)
