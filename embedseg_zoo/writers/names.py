"""Name each input's results, so that none takes the place of another's."""

import re
from collections import Counter
from collections.abc import Sequence

from embedseg_zoo.errors import InputError
from embedseg_zoo.readers.finding.inputs import Input
from embedseg_zoo.readers.finding.listing import name_key
from embedseg_zoo.readers.series.opening import Series

# Each kind of result besides the labels, with the ending of its file.
EXTRAS = {"rois": ".rois.zip", "geojson": ".geojson", "csv": ".csv", "overlay": ".overlay.png", "nuclei": ".nuclei.tif"}

_SERIES_ENDING = re.compile(r"_s\d+$")


def output_stems(inputs: Sequence[Input]) -> list[str]:
    """Each input's stem. Those that share one gain their extension, or else their folder, and then a number."""
    stems = [each.stem for each in inputs]
    attempt = 0
    while clashing := _clashing(stems, inputs):
        for number in clashing:
            each = inputs[number]
            with_extension = each.stem + each.name.removeprefix(each.stem).replace(".", "_")
            with_folder = f"{each.path.absolute().parent.name}_{each.stem}"
            remedies = [with_extension, with_folder, f"{stems[number]}_{number + 1}"]
            stems[number] = remedies[min(attempt, len(remedies) - 1)]
        attempt += 1
    return stems


def series_stem(stem: str, series: Series) -> str:
    """The stem of one image's results, given that of its file."""
    return stem if series.count == 1 else f"{stem}_s{series.index}"


def _clashing(stems: list[str], inputs: Sequence[Input]) -> list[int]:
    """The inputs whose stem is another's too, or looks like that of another's series or nuclei."""
    keys = list(map(name_key, stems))
    uses, owner = Counter(keys), dict(zip(keys, inputs, strict=True))

    def like_a_series(key: str) -> bool:
        file_key = _SERIES_ENDING.sub("", key)
        return file_key != key and file_key in owner and _has_several_series(owner[file_key])

    def like_nuclei(key: str) -> bool:
        return key.endswith(".nuclei") and key.removesuffix(".nuclei") in owner

    return [number for number, key in enumerate(keys) if uses[key] > 1 or like_a_series(key) or like_nuclei(key)]


def _has_several_series(given: Input) -> bool:
    try:
        return not given.along and len(given.series()) > 1
    except InputError:
        return False
