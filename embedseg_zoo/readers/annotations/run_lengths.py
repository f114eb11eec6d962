"""COCO's run lengths: a mask as runs of background and object by turns, down each column from the left."""

from collections.abc import Sequence

import numpy as np

from embedseg_zoo.readers.annotations.patches import Patch

# In the compressed form, a character less "0" has six bits: five of a number, and one that says that more follow.
_FIRST_CHARACTER = ord("0")
_BITS_PER_CHARACTER = 5
_MORE_FOLLOW = 1 << _BITS_PER_CHARACTER
_SIGN = _MORE_FOLLOW >> 1
_MAX_BITS = 60
# Each later run is stored as its difference from the run two before it.
_PLAIN_RUNS = 3


def decompressed(text: str) -> list[int]:
    """The runs in the compressed form. Raises ValueError if it is damaged."""
    runs: list[int] = []
    number = bits = 0
    for character in text:
        code = ord(character) - _FIRST_CHARACTER
        if not 0 <= code < 2 * _MORE_FOLLOW or bits > _MAX_BITS:
            raise ValueError("its run lengths are damaged")
        number |= (code % _MORE_FOLLOW) << bits
        bits += _BITS_PER_CHARACTER
        if not code & _MORE_FOLLOW:
            if code & _SIGN:
                number -= 1 << bits
            runs.append(number + runs[-2] if len(runs) >= _PLAIN_RUNS else number)
            number = bits = 0
    if bits:
        raise ValueError("its run lengths are cut short")
    return runs


def patch_from_runs(runs: Sequence[int], shape: tuple[int, ...]) -> Patch:
    """The mask, in the columns that it touches. Raises ValueError unless the runs fill `shape` exactly."""
    height, width = shape
    if min(runs, default=0) < 0 or sum(runs) != height * width:
        raise ValueError(f"its run lengths do not add up to the image's {height} × {width} pixels")
    # The background before the first run of object, and after the last, is never unpacked.
    between = runs[1 : len(runs) // 2 * 2]
    inside = np.repeat(np.arange(len(between)) % 2 == 0, np.array(between, np.intp))
    left, rows_above = divmod(runs[0], height)
    rows_below = -(rows_above + len(inside)) % height
    columns = np.pad(inside, (rows_above, rows_below)).reshape(-1, height).T
    rows = np.flatnonzero(columns.any(axis=1))
    top, bottom = (int(rows[0]), int(rows[-1]) + 1) if len(rows) else (0, 0)
    return Patch((slice(top, bottom), slice(left, left + columns.shape[1])), columns[top:bottom])
