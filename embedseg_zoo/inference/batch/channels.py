"""Choose the channels once for all images that have the same ones, so that an experiment is treated alike."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TypeVar

import numpy as np
import xarray as xr

from embedseg_zoo.inference.batch.jobs import BatchRequest
from embedseg_zoo.inference.batch.record import FinishedImage
from embedseg_zoo.inference.prediction import Predictor
from embedseg_zoo.inference.preprocessing.channels import channels_in_words
from embedseg_zoo.readers.finding.inputs import Input
from embedseg_zoo.readers.metadata.channels import informative_channels

log = logging.getLogger(__name__)

VOTERS = 5  # the images that a choice is made from
MAX_CANDIDATES = 50  # the images that are opened to find those
_GLANCE_SIDE = 32  # pixels

SharedChoice = tuple[str, list[int]]  # a kind of image, and its channels
_Item = TypeVar("_Item")


class ChannelChooser:
    """Remembers the choice for each kind of image."""

    def __init__(
        self, predictor: Predictor, inputs: Sequence[Input], request: BatchRequest, resumed: Iterable[FinishedImage]
    ) -> None:
        """The images that are `resumed` pass their choices on."""
        self._predictor, self._inputs, self._request = predictor, inputs, request
        self._chosen = dict(image.shared_choice for image in resumed if image.shared_choice)

    def choice_for(self, image: xr.DataArray) -> SharedChoice | None:
        """None if there is nothing to choose. The first image of a kind has other files opened."""
        kind = _kind(image) if self._request.channels is None else None
        if kind is None:
            return None
        if kind not in self._chosen:
            with _without_readers_warnings():
                chosen = self._predictor.choose_channels(self._voters(kind, image))
            if chosen is None:  # perhaps those images were empty, so the next one asks again
                return None
            self._chosen[kind] = list(chosen)
            words = channels_in_words(image, self._predictor.spec, chosen)
            log.info("%s: using %s. So do all images with the same channels.", image.attrs["source"], words)
        return kind, self._chosen[kind]

    def _voters(self, kind: str, first: xr.DataArray) -> Iterator[xr.DataArray]:
        """Images from all over the run, since neighbouring wells often share a treatment."""
        others = (each for each in self._candidates() if each.attrs["source"] != first.attrs["source"])
        alike = (each for each in itertools.islice(others, MAX_CANDIDATES) if _kind(each) == kind)
        return itertools.islice(itertools.chain([first], alike), VOTERS)

    def _candidates(self) -> Iterator[xr.DataArray]:
        """A file that cannot be read is reported when its own turn comes."""
        request = self._request
        per_input = math.ceil(VOTERS / len(self._inputs))
        for given in _spread(self._inputs):
            with suppress(Exception):
                every = given.series(request.axes)
                for index in itertools.islice(_spread(request.series_numbers(len(every))), per_input):
                    with suppress(Exception):
                        yield request.image_of(given, every[index], self._predictor.spec)


def _kind(image: xr.DataArray) -> str | None:
    """What images with the same channels have in common."""
    if "c" not in image.dims:
        return None
    if not image.attrs["colour"]:
        return f"{image.sizes['c']} channels {list(image.attrs['channel_names'])}"
    if len(informative_channels(image)) == 1:
        return None
    return "a colour picture on a light ground" if _has_light_ground(image) else "a colour picture on a dark ground"


def _has_light_ground(picture: xr.DataArray) -> bool:
    """A stain's red, green and blue are not the channels of a fluorescence picture."""
    glance = {axis: slice(None, None, math.ceil(picture.sizes[axis] / _GLANCE_SIDE)) for axis in "yx"}
    thinned = picture.isel(glance | {"t": 0, "z": 0, "c": slice(len("rgb"))}, missing_dims="ignore").compute()
    return bool(np.median(thinned.min("c")) > thinned.max() / len("rgb"))


def _spread(items: Sequence[_Item]) -> Iterator[_Item]:
    """All the items, in an order whose every beginning is spread evenly: by their numbers' bits, read backwards."""
    bits = len(items).bit_length()
    return (items[number] for number in sorted(range(len(items)), key=lambda number: f"{number:0{bits}b}"[::-1]))


@contextmanager
def _without_readers_warnings() -> Iterator[None]:
    """They belong to the other images, and come when those are segmented."""
    logger = logging.getLogger("embedseg_zoo.readers")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
