"""Remove the stray specks of objects that came out in several pieces."""

import numpy as np
import skimage  # which loads its parts, slow as they are to import, on first use
from numpy.typing import NDArray

# A piece with less than this share of the pixels of its object's largest piece is a speck.
SPECK_SHARE = 0.05


def drop_specks(labels: NDArray[np.int32]) -> None:
    """Turn specks into background, in place. Pixels that meet only at a corner are different pieces."""
    pieces = skimage.measure.label(labels, connectivity=1)
    inside = labels > 0
    piece_of_pixel, ids = pieces[inside], labels[inside]
    piece_sizes = np.bincount(piece_of_pixel)
    id_of_piece = np.zeros(len(piece_sizes), np.intp)
    id_of_piece[piece_of_pixel] = ids
    largest = np.zeros(ids.max(initial=0) + 1, np.intp)
    np.maximum.at(largest, id_of_piece, piece_sizes)
    is_speck = piece_sizes < SPECK_SHARE * largest[id_of_piece]
    labels[inside] = np.where(is_speck[piece_of_pixel], 0, ids)
