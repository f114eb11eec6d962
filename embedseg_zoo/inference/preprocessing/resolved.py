"""What was resolved for one image."""

from dataclasses import dataclass
from typing import Any

from embedseg_zoo.models.roles import Mix

SHOWN_DIGITS = 3


@dataclass(frozen=True)
class Preprocessing:
    """The steps between a normalised image and the network, as `network.pipeline` takes them.

    Attributes:
        mix: How the channels become the network's inputs. Empty if they go in as they are.
        scale: The factor by which each axis is resized. Empty if none is.
        pyramid: Whether the network finds sizes by itself.
    """

    mix: Mix = ()
    scale: tuple[float, ...] = ()
    pyramid: bool = False

    def factors(self, ndim: int) -> tuple[float, ...]:
        """`scale`, with a value for each axis."""
        return self.scale or (1.0,) * ndim

    @property
    def brief_scale(self) -> float | list[float]:
        """For people to read: rounded, and one number if all axes share it."""
        rounded = [round(factor, SHOWN_DIGITS) for factor in self.scale or (1,)]
        return rounded if len(set(rounded)) > 1 else rounded[0]

    def as_arguments(self) -> dict[str, Any]:
        """In plain lists, for YAML too."""
        return {"mix": [list(shares) for shares in self.mix], "scale": list(self.scale), "pyramid": self.pyramid}


PLAIN = Preprocessing()
