"""Tell a slide's data from the pictures that scanners save with it."""

import re

# As scanners and Bio-Formats name them, perhaps after the file's name. "GFP label" is somebody's data.
_ACCESSORY = re.compile(
    r"(.*(\.\w+|\s-)\s+)?(slide\s?)?(label|macro|thumbnail|overview|preview|map)(\s+mask)?([\s_]*image)?", re.IGNORECASE
)
_LONGEST_NAME = 300


def is_accessory(name: str) -> bool:
    """Whether an image of this name shows the slide's label, a thumbnail or an overview."""
    return _ACCESSORY.fullmatch(name.strip()[-_LONGEST_NAME:]) is not None
