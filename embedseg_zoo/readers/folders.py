"""Find image files, and pair them by name."""

import re
import unicodedata
from collections import defaultdict
from pathlib import Path

from embedseg_zoo.errors import InputError, reading
from embedseg_zoo.readers.images import OPENERS, is_zarr

_MASK_SUFFIX = re.compile(r"[_\-. ](cp_masks|masks?|labels?|labell?ing|seg|gt|rois?|roiset)$")


def list_images(folder: Path, *, rois: bool = False) -> list[Path]:
    """The folder's images, and with `rois` its ROI sets too. Hidden and other files are skipped."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Check the path.")
    suffixes = {*OPENERS, ".zip", ".roi"} if rois else set(OPENERS)
    with reading(folder):
        return sorted(
            path
            for path in folder.iterdir()
            if not path.name.startswith(".") and (is_zarr(path) if path.is_dir() else path.suffix.lower() in suffixes)
        )


def name_key(name: str) -> str:
    """What is left of a name on a file system that ignores case and the encoding of accents."""
    return unicodedata.normalize("NFC", name).casefold()


def _stem(path: Path) -> str:
    return name_key(path.stem).removesuffix(".ome")


def pair(images: list[Path], masks: list[Path], kind: str = "mask") -> tuple[list[tuple[Path, Path]], list[str]]:
    """Pairs with one stem, apart from a suffix such as `_mask`; and a fault for each file left over."""
    stems: dict[str, list[Path]] = defaultdict(list)
    for image in images:
        stems[_stem(image)].append(image)
    bare = {_MASK_SUFFIX.sub("", stem): stem for stem in stems}
    partners: dict[str, list[Path]] = defaultdict(list)
    faults = []
    for mask in masks:
        short = _MASK_SUFFIX.sub("", _stem(mask))
        stem = next((s for s in (_stem(mask), short, bare.get(short)) if s in stems), None)
        if stem is None:
            faults.append(f"{mask}: no file of this name to pair it with. Add one, or remove this {kind}.")
        else:
            partners[stem].append(mask)
    pairs = []
    for stem, same in stems.items():
        if len(same) > 1 or len(partners[stem]) > 1:
            faults.append(
                f"{', '.join(map(str, same + partners[stem]))}: cannot be paired, they share a name. Rename them."
            )
        elif not partners[stem]:
            faults.append(f"{same[0]}: has no {kind}. Add one with the same name, or remove the file.")
        else:
            pairs.append((same[0], partners[stem][0]))
    return pairs, faults
