"""Decide which 2D objects of a volume's slices make one 3D object.

A *section* is an object of one slice. Sections that cover each other are linked into *chains* along z. A chain that
runs through several objects is cut at its *waists*. Each part loses its *glow*, the faint sections that show it out of
focus, and what is then too small to be an object is dropped.

Lengths are compared with the volume's own typical object, and not through the voxel size. Many files lack that, and
blur makes objects look deeper than they are.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

# How many slices apart linked sections may lie: one slice between them may have missed the object.
REACH = 2
# Two equal sections reach this IoU if half of each lies on the other.
LEAST_IOU = 1 / 3

# A convex object never narrows and then widens again. So a chain is cut where it narrows to a share of its width on
# both sides. The deeper the chain is, in typical depths, the slighter a waist may be.
USUAL_WAIST = 0.8
ROOM_FOR_ONE, WAIST_WITHOUT_ROOM = 1.25, 0.5
ROOM_FOR_TWO, WAIST_WITH_ROOM = 1.5, 0.95

# A section with less than this share of its object's highest contrast is glow, if it lies at an end.
GLOW = 0.2

# A sliver has at most this share of the typical object's slices, or less than this share of its voxels.
SLIVER_DEPTH = 1 / 3
SLIVER_VOLUME = 0.1

Indices = NDArray[np.intp]
NONE = -1


@dataclass(frozen=True)
class Sections:
    """The N sections of a volume, counted from 0 in the order of their slices."""

    z: Indices  # (N,)
    area: NDArray[np.float64]  # (N,) in pixels
    contrast: NDArray[np.float64]  # (N,) above 0, in any unit
    shared: csr_array  # (N, N): the pixels that a section has in common with a later one, within `REACH`


class Objects(NamedTuple):
    """What became of a volume's sections."""

    of_section: NDArray[np.int32]  # (N,) ids from 1, or 0 for glow and for a part of a sliver
    typical_depth: float  # in slices
    sliver_share: float  # of the sections' pixels, without the glow


class _Links(NamedTuple):
    """For each section, what follows it in its chain."""

    following: Indices  # or `NONE`
    # The area that it shares with the next section, and with the one after that, times the mean contrast of the two.
    shared_with_next: NDArray[np.float64]
    shared_with_second: NDArray[np.float64]


def find_objects(sections: Sections) -> Objects:
    """Link the sections, cut the chains, and drop the glow and the slivers."""
    of_section = np.zeros(len(sections.z), np.int32)
    if not len(sections.z):
        return Objects(of_section, typical_depth=0, sliver_share=0)
    links = _link(sections)
    chains = list(_chains(links))

    # A first cut, which knows no depth, shows what a typical object is.
    drafts = _parts(chains, links, sections, typical_depth=None)
    volumes = np.array([sections.area[draft].sum() for draft in drafts])
    typical_depth = _of_median_voxel(np.array([_depth(draft, sections) for draft in drafts]), volumes)
    typical_volume = _of_median_voxel(volumes, volumes)

    parts = _parts(chains, links, sections, typical_depth)
    deep_enough = (part for part in parts if len(part) > SLIVER_DEPTH * typical_depth)
    objects = (part for part in deep_enough if sections.area[part].sum() >= SLIVER_VOLUME * typical_volume)
    for object_id, members in enumerate(objects, 1):
        of_section[members] = object_id
    kept_share = sections.area[of_section > 0].sum() / sections.area[np.concatenate(parts)].sum()
    return Objects(of_section, typical_depth, sliver_share=1 - kept_share)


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


def _parts(chains: list[Indices], links: _Links, sections: Sections, typical_depth: float | None) -> list[Indices]:
    """The chains, cut at their waists and without their glow."""
    return [_without_glow(part, sections) for chain in chains for part in _cut(chain, links, sections, typical_depth)]


def _without_glow(chain: Indices, sections: Sections) -> Indices:
    contrast = sections.contrast[chain]
    in_focus = np.flatnonzero(contrast >= GLOW * contrast.max())
    return chain[in_focus[0] : in_focus[-1] + 1]


def _cut(chain: Indices, links: _Links, sections: Sections, typical_depth: float | None) -> Iterator[Indices]:
    """The chain's parts, by rising z. The narrowest waist is cut first, and each part is then judged anew."""
    waiting = [chain]
    while waiting:
        part = waiting.pop()
        waists = _waists(part, links)
        limit = USUAL_WAIST if typical_depth is None else _widest_waist(_depth(part, sections) / typical_depth)
        if waists.min(initial=1) < limit:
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


def _widest_waist(relative_depth: float) -> float:
    if relative_depth < ROOM_FOR_ONE:
        return WAIST_WITHOUT_ROOM
    return WAIST_WITH_ROOM if relative_depth > ROOM_FOR_TWO else USUAL_WAIST


def _depth(chain: Indices, sections: Sections) -> int:
    return int(sections.z[chain[-1]] - sections.z[chain[0]]) + 1


def _of_median_voxel(values: NDArray[np.number], volumes: NDArray[np.float64]) -> float:
    """The median of the objects' `values`, weighted by their volumes, so that many specks do not sway it."""
    order = np.argsort(values)
    voxels_so_far = volumes[order].cumsum()
    return float(values[order][np.searchsorted(voxels_so_far, voxels_so_far[-1] / 2)])
