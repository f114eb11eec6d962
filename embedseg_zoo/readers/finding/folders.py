"""Find image files and mask files, and pair them by name."""

import re
from collections import defaultdict
from collections.abc import Callable
from enum import IntEnum, auto
from pathlib import Path
from typing import NamedTuple

from embedseg_zoo.readers.annotations.rois import is_roi_file
from embedseg_zoo.readers.finding.listing import name_key, visible_entries
from embedseg_zoo.readers.formats import image_stem, is_image
from embedseg_zoo.readers.masks import is_outline_file

_MASK_WORD = r"(cp_masks|masks?|labels?|labell?ing|seg|(simple[ _])?segmentation|gt|rois?|roiset|annotations?)"
_MASK_SUFFIX = re.compile(rf"[_\-. ]{_MASK_WORD}$")
_MASK_PREFIX = re.compile(rf"^{_MASK_WORD}([_\-. ]|(?=\d))")
_IMAGE_PREFIX = re.compile(r"^(images?|img|raw)([_\-. ]|(?=\d))")
_LAST_WORD = re.compile(r"[_\-. ][a-z][a-z\d]*$")
# What Cellpose and `predict` write beside their masks.
_BY_PRODUCT = re.compile(r"(_flows|_dp|_cellprob|(_cp)?_outlines|_cp_output|\.overlay|\.nuclei)$")
# An image's own format may be left in the name of its mask, as in a.ome.tif.geojson.
_INNER_EXTENSION = re.compile(r"(\.ome)?(\.(tiff?|png|jpe?g))?$")


class Pairing(NamedTuple):
    """Each image with its mask, a fault for each file that is left over, and the masks that gave way to another."""

    pairs: list[tuple[Path, Path]]
    faults: list[str]
    passed_over: list[Path]


class _Preference(IntEnum):
    """Of several masks for one image, the kind that comes first here is used."""

    LABEL_IMAGE = auto()
    CELLPOSE_SESSION = auto()
    GEOJSON = auto()
    ROIS = auto()
    CELLPOSE_PREDICTION = auto()


def list_images(folder: Path) -> list[Path]:
    """The folder's images. Hidden files, other files and by-products such as Cellpose's flows are skipped."""
    return without_by_products([path for path in visible_entries(folder) if is_image(path)])


def list_masks(folder: Path) -> list[Path]:
    """The folder's images and its files of outlines."""
    masks = [path for path in visible_entries(folder) if is_image(path) or (path.is_file() and is_outline_file(path))]
    return without_by_products(masks)


def is_named_as_mask(path: Path) -> bool:
    """Whether the name alone shows that this is a mask, as it must in a folder that also holds images."""
    return is_outline_file(path) or _bare_stem(path) != _stem(path)


def without_their_masks(files: list[Path]) -> list[Path]:
    """The files, but for those that are named as the mask of another among them."""
    stems = set(map(_stem, files))
    return [path for path in files if _bare_stem(path) == _stem(path) or _bare_stem(path) not in stems]


def preferred_masks(masks: list[Path]) -> list[Path]:
    """The masks, but for those whose objects are also there in a preferred kind of file."""
    namesakes = _grouped(masks, _bare_stem)
    return [mask for mask in masks if mask in _preferred(namesakes[_bare_stem(mask)])]


def pair(images: list[Path], masks: list[Path], kind: str = "mask") -> Pairing:
    """Pair the files that have one stem, apart from words such as `_img` and `_mask`. Messages call a mask `kind`."""
    images_of = _grouped(images, _stem)
    stem_by_short_form = _short_forms(list(images_of))

    pairing = Pairing([], [], [])
    masks_of: dict[str, list[Path]] = defaultdict(list)
    for mask in masks:
        candidates = (_stem(mask), _bare_stem(mask), stem_by_short_form.get(_bare_stem(mask)))
        stem = next((candidate for candidate in candidates if candidate in images_of), None)
        if stem is None:
            pairing.faults.append(f"{mask}: no file of this name to pair it with. Add one, or remove this {kind}.")
        else:
            masks_of[stem].append(mask)

    for stem, namesakes in images_of.items():
        partners = _preferred(masks_of[stem])
        if len(namesakes) > 1 or len(partners) > 1:
            names = ", ".join(map(str, namesakes + partners))
            pairing.faults.append(f"{names}: cannot be paired, they share a name. Rename them.")
        elif partners:
            pairing.pairs.append((namesakes[0], partners[0]))
            pairing.passed_over.extend(mask for mask in masks_of[stem] if mask not in partners)
        else:
            pairing.faults.append(f"{namesakes[0]}: has no {kind}. Add one with the same name, or remove the file.")
    return pairing


def _short_forms(stems: list[str]) -> dict[str, str]:
    """The stems by what is left of them without a word such as `_img` or `_dapi`, where that is unambiguous."""
    stems_of = defaultdict(set)
    for stem in stems:
        for word in (_MASK_SUFFIX, _MASK_PREFIX, _IMAGE_PREFIX, _LAST_WORD):
            stems_of[word.sub("", stem, count=1)].add(stem)
    return {short: longer.pop() for short, longer in stems_of.items() if len(longer) == 1}


def _preferred(masks: list[Path]) -> list[Path]:
    best = min(map(_preference, masks), default=None)
    return [mask for mask in masks if _preference(mask) == best]


def _preference(mask: Path) -> _Preference:
    if is_outline_file(mask):
        return _Preference.ROIS if is_roi_file(mask) else _Preference.GEOJSON
    if mask.name.lower().endswith("_seg.npy"):
        return _Preference.CELLPOSE_SESSION
    return _Preference.CELLPOSE_PREDICTION if _stem(mask).endswith("_cp_masks") else _Preference.LABEL_IMAGE


def without_by_products(files: list[Path]) -> list[Path]:
    """A file is a by-product only if what it was made from, or with, is there too."""
    origins = {*map(_stem, files), *map(_bare_stem, files)}

    def is_by_product(stem: str) -> bool:
        return bool(_BY_PRODUCT.search(stem)) and _BY_PRODUCT.sub("", stem) in origins

    return [path for path in files if not is_by_product(_stem(path))]


def _grouped(files: list[Path], key: Callable[[Path], str]) -> dict[str, list[Path]]:
    groups = defaultdict(list)
    for path in files:
        groups[key(path)].append(path)
    return dict(groups)


def _stem(path: Path) -> str:
    return _INNER_EXTENSION.sub("", name_key(image_stem(path)))


def _bare_stem(path: Path) -> str:
    """The stem without the word that marks a mask. One at the end counts before one at the start."""
    stem = _stem(path)
    word = _MASK_SUFFIX if _MASK_SUFFIX.search(stem) else _MASK_PREFIX
    return _INNER_EXTENSION.sub("", word.sub("", stem))
