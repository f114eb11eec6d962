"""What every source of labelled data provides: pairs of an image and its mask."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import xarray as xr

from embedseg_zoo.objects.instances import LabelStack
from embedseg_zoo.readers.finding.listing import name_key


class LabelledImage(NamedTuple):
    """An image with all its axes named, and its objects over those of its axes t, z, y and x, in that order."""

    image: xr.DataArray
    layers: LabelStack


@dataclass(frozen=True)
class PairNames:
    """What to call a pair: `short` in the report, `image` and `mask` in messages about a fault."""

    short: str
    image: str
    mask: str
    folder: int = 0  # which of several data folders it is from


class Pair(Protocol):
    """An image and its mask, not yet read. A new way to store labels needs a class with these two members."""

    @property
    def names(self) -> PairNames: ...

    def read(self, axes: str | None) -> LabelledImage:
        """`axes`, such as "ZCYX", are the image's, if the user gave them. Raises InputError for a bad pair."""


@dataclass(frozen=True)
class Dataset:
    """The pairs that were found. A new folder layout needs a function that returns one of these.

    Attributes:
        name: What messages call the whole.
        train: If `val` is empty, the first of these are set aside for validation; see `shuffle_key`.
        val: The pairs that the user chose for validation.
        faults: What went wrong in finding the pairs, such as an image without a mask.
        warnings: What the user should know about how the files were understood.
    """

    name: str
    train: Sequence[Pair]
    val: Sequence[Pair] = ()
    faults: Sequence[str] = ()
    warnings: Sequence[str] = ()


def shuffle_key(name: str) -> bytes:
    """Sorts into an order that looks random but depends on names alone, so that all seeds share a validation set."""
    return hashlib.sha256(name_key(name).encode(errors="replace")).digest()


def with_notes(labelled: LabelledImage, notes: Iterable[str]) -> LabelledImage:
    """Add notes on how the pair was understood, each once. They travel in `attrs["notes"]`, and become warnings."""
    image, layers = labelled
    every = dict.fromkeys([*image.attrs.get("notes", ()), *notes])
    return LabelledImage(image.assign_attrs(notes=tuple(every)), layers)
