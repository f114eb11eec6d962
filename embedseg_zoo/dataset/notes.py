"""Notes on how a pair was understood. They travel in its image's `attrs["notes"]`, and become warnings."""

from collections.abc import Iterable

from embedseg_zoo.dataset.pairs import LabelledImage


def with_notes(labelled: LabelledImage, notes: Iterable[str]) -> LabelledImage:
    """The pair with these notes after its own, each once."""
    image, layers = labelled
    every = dict.fromkeys([*image.attrs.get("notes", ()), *notes])
    return LabelledImage(image.assign_attrs(notes=tuple(every)), layers)
