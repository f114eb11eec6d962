"""What QuPath's InstanSeg extension does with a model folder, after its source. QuPath itself is not run."""

import itertools

import numpy as np
import torch
import yaml
from skimage.transform import resize

TILE, PADDING = 512, 80
PERCENTILES, CLIP = (0.1, 99.9), (-0.5, 1.5)


def description(folder):
    return yaml.safe_load((folder / "rdf.yaml").read_text(encoding="utf-8"))


def stated_pixel_size(folder):
    return np.mean([axis.get("scale", 1.0) for axis in description(folder)["outputs"][0]["axes"][2:]])


@torch.no_grad()
def detect(folder, image, pixel_size=None, ticked=None):
    """The label images (outputs, Y, X) of an image (C, Y, X), which is calibrated if it has a `pixel_size`."""
    assert len(image) == len(description(folder)["inputs"][0]["axes"][1]["channel_names"])
    graph = torch.jit.load(folder / "instanseg.pt")
    more = [] if ticked is None else [torch.tensor(ticked, dtype=torch.int32)]
    downsample = stated_pixel_size(folder) / pixel_size if pixel_size else 1
    shape = np.round(np.divide(image.shape[1:], downsample)).astype(int)
    low, high = np.percentile(image, PERCENTILES, axis=(1, 2), keepdims=True)
    seen = ((resize(image.astype(float), (len(image), *shape)) - low) / (high - low + 1e-6)).clip(*CLIP)

    step, found = TILE - 2 * PADDING, None
    for corner in itertools.product(*(range(0, length, step) for length in shape)):
        start = np.subtract(corner, PADDING).clip(0)
        box = tuple(map(slice, start, np.add(corner, step + PADDING)))
        (tile,) = graph(torch.tensor(seen[None, :, *box], dtype=torch.float32), *more).numpy()
        found = np.zeros((len(tile), *shape), int) if found is None else found
        # In place of its merging by overlap: an object belongs to the tile that holds its centre.
        for each in np.setdiff1d(tile[-1], 0):
            centre = np.argwhere(tile[-1] == each).mean(0) + start
            if (centre // step * step == corner).all():
                found[:, *box][tile == each] = found.max() + 1
    return resize(found, (len(found), *image.shape[1:]), order=0, preserve_range=True, anti_aliasing=False)
