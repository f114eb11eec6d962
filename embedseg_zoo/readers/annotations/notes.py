"""Tell the user how a mask was understood, wherever there was a choice."""

from collections.abc import Callable, Sequence

from embedseg_zoo.errors import InputError

# Takes a sentence that names no file and no count, so that all masks with the same note can share one message.
Note = Callable[[str], object]


def note_lines_and_points(source: object, skipped: Sequence[str], outlines: int, note: Note) -> None:
    """Landmarks and rulers may lie among outlines. Alone, they would make an image of nothing but background.

    `skipped` has what a message calls each of them.
    """
    if skipped and not outlines:
        raise InputError(f"{source}: {skipped[0]} is a line or point, and there is no outline. Outline the objects.")
    if skipped:
        note("Points and lines enclose nothing, so they are left out. An object that only they mark is background.")
