"""Decide which sections of a volume make one 3D object.

Sections that cover each other are linked into *chains* along z. A chain that runs through several objects is cut at
its *waists*. Each part loses its *glow*, the faint sections that show it out of focus. It is kept if the model was sure
of it in two slices. One will do where the objects are shallow, or at the volume's top or bottom.

No rule compares an object's size with that of the others, and none needs the voxel size, which many files lack.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from embedseg_zoo.inference.stitching.sections import Sections

# Two equal sections reach this IoU if half of each lies on the other.
LEAST_IOU = 1 / 3
# A convex object never narrows and then widens again. So a chain is cut where it falls below this share of its width
# on both sides.
WAIST = 0.8
# A section with less than this share of its object's highest contrast is glow, if it lies at an end.
GLOW = 0.15
# Where the typical object has this many slices, a *lone* sure section is taken for a mistake.
DEEP = 3

Indices = NDArray[np.intp]
NONE = -1


class Linked(NamedTuple):
    """What became of a volume's sections."""

    object_of_section: NDArray[np.int32]  # (N,) ids from 1, or 0 for a section that was dropped
    typical_depth: int  # in slices
    lone_count: int  # of the objects that were dropped for having a lone sure section


class _Links(NamedTuple):
    """For each section, what follows it in its chain."""

    following: Indices  # or `NONE`
    # The area that it shares with the next section, and with the one after that, times the mean contrast of the two.
    shared_with_next: NDArray[np.float64]
    shared_with_second: NDArray[np.float64]


def link_sections(sections: Sections, least_confidence: float) -> Linked:
    """Link the sections, cut the chains, and keep the objects that have a section above `least_confidence`."""
    links = _link(sections)
    parts = (_without_glow(part, sections) for chain in _chains(links) for part in _cut(chain, links))
    is_sure = sections.confidence > least_confidence
    found = [part for part in parts if is_sure[part].any()]
    typical_depth = _typical_depth(found, sections)
    objects = [part for part in found if typical_depth < DEEP or not _is_lone(part[is_sure[part]], sections)]

    object_of_section = np.zeros(len(sections.z), np.int32)
    for object_id, members in enumerate(objects, 1):
        object_of_section[members] = object_id
    return Linked(object_of_section, typical_depth, lone_count=len(found) - len(objects))


def _link(sections: Sections) -> _Links:
    """Give each section at most one partner on either side: the nearest slices first, and then the best overlaps."""
    pairs = sections.shared.tocoo()
    earlier, later = pairs.row, pairs.col
    iou = pairs.data / (sections.area[earlier] + sections.area[later] - pairs.data)
    order = np.lexsort((later, earlier, -iou, sections.z[later] - sections.z[earlier]))
    order = order[iou[order] >= LEAST_IOU]

    following = np.full(len(sections.z), NONE)
    is_taken = np.zeros(len(sections.z), bool)
    for first, second in zip(earlier[order], later[order], strict=True):
        if following[first] == NONE and not is_taken[second]:
            following[first] = second
            is_taken[second] = True

    shared_light = pairs.data * (sections.contrast[earlier] + sections.contrast[later]) / 2

    def shared_with(partner: Indices) -> NDArray[np.float64]:
        is_wanted = partner[earlier] == later
        return np.bincount(earlier[is_wanted], shared_light[is_wanted], len(partner)).astype(np.float64)

    second_next = np.where(following == NONE, NONE, following[following])
    return _Links(following, shared_with(following), shared_with(second_next))


def _chains(links: _Links) -> Iterator[Indices]:
    """Each chain's sections, by rising z."""
    for first in np.setdiff1d(np.arange(len(links.following)), links.following):
        chain = [first]
        while links.following[chain[-1]] != NONE:
            chain.append(links.following[chain[-1]])
        yield np.array(chain)


def _cut(chain: Indices, links: _Links) -> Iterator[Indices]:
    """The chain's parts, by rising z. The narrowest waist is cut first, and each part is then judged anew."""
    waiting = [chain]
    while waiting:
        part = waiting.pop()
        waists = _waists(part, links)
        if waists.min(initial=1) < WAIST:
            after_waist = waists.argmin() + 1
            waiting += [part[after_waist:], part[:after_waist]]
        else:
            yield part


def _waists(chain: Indices, links: _Links) -> NDArray[np.float64]:
    """Each link's width, as a share of the widest link before it or after it, whichever is narrower.

    A link's width is the area that its sections share, times their contrast. It falls where the outline shrinks,
    where the centre jumps and where the light fades. One badly drawn section must not make a waist, so what its two
    neighbours share counts too.
    """
    width = links.shared_with_next[chain[:-1]]
    past_a_section = links.shared_with_second[chain[:-2]]
    width[:-1] = np.maximum(width[:-1], past_a_section)
    width[1:] = np.maximum(width[1:], past_a_section)
    widest_before = np.maximum.accumulate(width)
    widest_after = np.maximum.accumulate(width[::-1])[::-1]
    return width / np.minimum(widest_before, widest_after)


def _without_glow(chain: Indices, sections: Sections) -> Indices:
    contrast = sections.contrast[chain]
    in_focus = np.flatnonzero(contrast >= GLOW * contrast.max())
    return chain[in_focus[0] : in_focus[-1] + 1]


def _is_lone(sure: Indices, sections: Sections) -> bool:
    """Whether there is just one, which cannot be the cap of an object beyond the first or last slice."""
    return len(sure) == 1 and 0 < sections.z[sure[0]] < sections.slice_count - 1


def _typical_depth(chains: list[Indices], sections: Sections) -> int:
    """The number of sections in the object of the median voxel, which many specks do not sway."""
    if not chains:
        return 0
    volumes = [sections.area[chain].sum() for chain in chains]
    return int(np.quantile([len(chain) for chain in chains], 0.5, weights=volumes, method="inverted_cdf"))
