"""Find image files, and pair them by name."""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from embedseg_zoo.readers.formats import image_stem, is_image
from embedseg_zoo.readers.listing import name_key, visible_entries
from embedseg_zoo.readers.masks import is_roi_file

_MASK_SUFFIX = re.compile(r"[_\-. ](cp_masks|masks?|labels?|labell?ing|seg|gt|rois?|roiset)$")


class Pairing(NamedTuple):
    """Each image with its mask, and a message for each file that is left over."""

    pairs: list[tuple[Path, Path]]
    faults: list[str]


def list_images(folder: Path, *, rois: bool = False) -> list[Path]:
    """The folder's images, and with `rois` its ROI sets too. Hidden and other files are skipped."""
    return [
        path for path in visible_entries(folder) if is_image(path) or (rois and is_roi_file(path) and path.is_file())
    ]


def pair(images: list[Path], masks: list[Path], kind: str = "mask") -> Pairing:
    """Pair the files that have one stem, apart from a suffix such as `_mask`. Messages call a mask `kind`."""
    images_of: dict[str, list[Path]] = defaultdict(list)
    for image in images:
        images_of[_stem(image)].append(image)
    stem_with_suffix = {_MASK_SUFFIX.sub("", stem): stem for stem in images_of}

    pairs, faults = [], []
    masks_of: dict[str, list[Path]] = defaultdict(list)
    for mask in masks:
        bare = _MASK_SUFFIX.sub("", _stem(mask))
        candidates = (_stem(mask), bare, stem_with_suffix.get(bare))
        stem = next((candidate for candidate in candidates if candidate in images_of), None)
        if stem is None:
            faults.append(f"{mask}: no file of this name to pair it with. Add one, or remove this {kind}.")
        else:
            masks_of[stem].append(mask)

    for stem, namesakes in images_of.items():
        partners = masks_of[stem]
        if len(namesakes) > 1 or len(partners) > 1:
            names = ", ".join(map(str, namesakes + partners))
            faults.append(f"{names}: cannot be paired, they share a name. Rename them.")
        elif partners:
            pairs.append((namesakes[0], partners[0]))
        else:
            faults.append(f"{namesakes[0]}: has no {kind}. Add one with the same name, or remove the file.")
    return Pairing(pairs, faults)


def _stem(path: Path) -> str:
    return name_key(image_stem(path)).removesuffix(".ome")
