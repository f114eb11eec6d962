"""Pictures of the images with their outlines, so that a user sees what will be learned."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from embedseg_zoo.dataset.examples import Example
from embedseg_zoo.dataset.stats.dataset_stats import DatasetStats
from embedseg_zoo.dataset.stats.image_stats import ImageStats
from embedseg_zoo.errors import InputError
from embedseg_zoo.network.normalisation.normalise import normalise
from embedseg_zoo.objects import instances
from embedseg_zoo.storage.atomic import writing
from embedseg_zoo.storage.ownership import remove_own, replacing_own
from embedseg_zoo.writers import pictures

log = logging.getLogger(__name__)

STEM = "contact_sheet"
COLUMNS, ROWS = 4, 6
# In pixels of the sheet.
TILE, MARGIN, CAPTION, FONT_SIZE = 384, 8, 36, 13
HATCH_PERIOD = 8
# Where the median object would be fewer pixels across than this, a detail of the image is shown.
LEAST_OBJECT_WIDTH = 8
TINT = 0.15
HATCH_COLOUR = (150, 150, 150)
MAX_NAME_LENGTH = 44


def write_contact_sheets(data: DatasetStats, folder: Path) -> list[Path]:
    """Draw one tile for each pair, on as many sheets as that takes, in place of any earlier ones."""
    splits = (("train", data.train), ("val", data.val))
    entries = [(title, stats) for title, split in splits for stats in sorted(split, key=_name)]
    per_sheet = COLUMNS * ROWS
    paths = []
    for number, first in enumerate(range(0, len(entries), per_sheet), 1):
        tiles = list(_tiles(data, entries[first : first + per_sheet]))
        paths.append(folder / (f"{STEM}.png" if number == 1 else f"{STEM}_{number}.png"))
        with replacing_own(paths[-1]) as temporary:
            _sheet(tiles).save(temporary)
    with writing(folder):
        for old in set(folder.glob(f"{STEM}_*.png")) - set(paths):
            if old.stem.removeprefix(f"{STEM}_").isdecimal():
                remove_own(old)
    return paths


def _name(stats: ImageStats) -> str:
    return stats.pair.names.short


def _tiles(data: DatasetStats, entries: list[tuple[str, ImageStats]]) -> Iterator[Image.Image]:
    for split, stats in entries:
        try:
            fullest = max(data.examples([stats]), key=lambda example: example.object_count)
        except InputError as error:  # an image of another kind than the rest, which is among the faults
            log.debug("%s", error)
        else:
            yield _tile(fullest, split)


def _sheet(tiles: list[Image.Image]) -> Image.Image:
    width, height = TILE + MARGIN, TILE + CAPTION + MARGIN
    columns, rows = min(len(tiles), COLUMNS), math.ceil(len(tiles) / COLUMNS)
    sheet = Image.new("RGB", (columns * width + MARGIN, rows * height + MARGIN), "white")
    for number, tile in enumerate(tiles):
        row, column = divmod(number, COLUMNS)
        sheet.paste(tile, (MARGIN + column * width, MARGIN + row * height))
    return sheet


def _tile(example: Example, split: str) -> Image.Image:
    """A caption above the image, or above the slice of a volume that has most objects."""
    is_labelled = example.layers[0] != instances.UNLABELLED
    plane = pictures.fullest_slice(instances.flatten(example.layers) if example.object_count else is_labelled)
    image, layers = normalise(example.image[:, *plane]), example.layers[:, *plane]
    window = _window(layers)
    details = [split, f"{example.object_count} objects", *(f"slice {z + 1}" for z in plane)]
    if layers[0][window].size < layers[0].size:
        details.append("detail")

    tile = Image.new("RGB", (TILE, CAPTION + TILE), "white")
    tile.paste(Image.fromarray(_outlined(image[:, *window], layers[:, *window])), (0, CAPTION))
    name = "".join(letter if letter.isprintable() else "?" for letter in example.name[-MAX_NAME_LENGTH:])
    ImageDraw.Draw(tile).text((0, 0), f"{name}\n{', '.join(details)}", "black", ImageFont.load_default(FONT_SIZE))
    return tile


def _window(layers: instances.LabelStack) -> instances.Box:
    """The whole plane or, if its objects would be too small to see, a square around one of them."""
    boxes = instances.boxes(layers)
    if not len(boxes):
        return (slice(None), slice(None))
    object_width = np.median((boxes[:, 1] - boxes[:, 0]).max(axis=1))
    side = max(TILE, int(TILE * object_width / LEAST_OBJECT_WIDTH))
    middle = boxes[len(boxes) // 2].mean(axis=0)
    starts = (middle - side / 2).clip(0, np.maximum(np.subtract(layers.shape[1:], side), 0)).astype(int)
    return tuple(slice(start, start + side) for start in starts)


def _outlined(image: NDArray[np.float32], layers: NDArray[Any]) -> pictures.Picture:
    """Scaled to fit a tile, and outlined only then, so that lines stay sharp. Unlabelled pixels are hatched."""
    height, width = layers.shape[1:]
    scale = TILE / max(height, width)
    size = (max(1, round(width * scale)), max(1, round(height * scale)))
    picture = np.array(Image.fromarray(pictures.plain(image)).resize(size, Image.Resampling.BILINEAR))
    scaled = [np.asarray(Image.fromarray(layer).resize(size, Image.Resampling.NEAREST)) for layer in layers]
    on_hatch = np.indices(picture.shape[:2]).sum(axis=0) % HATCH_PERIOD == 0
    picture[on_hatch & (scaled[0] == instances.UNLABELLED)] = HATCH_COLOUR
    for layer in scaled:
        picture = pictures.painted(picture, layer, fill=TINT)
    return picture
