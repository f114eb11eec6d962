"""Labels written as other tools save them."""

import json

import numpy as np
import tifffile
from PIL import Image

SHAPE = (48, 64)


def squares(seed, count=8, shape=SHAPE):
    """An image, and its labels: squares that do not touch."""
    random = np.random.default_rng(seed)
    labels = np.zeros(shape, np.uint16)
    places = [(y, x) for y in range(0, shape[0], 16) for x in range(0, shape[1], 16)]
    for number, place in enumerate(random.permutation(places)[:count], 1):
        y, x = place + random.integers(1, 5, 2)
        labels[y : y + 9, x : x + 9] = number
    return (100 * (labels > 0) + random.integers(0, 30, shape)).astype(np.uint8), labels


def save(path, content):
    """In the format that the name calls for."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".png":
        Image.fromarray(content).save(path)
    elif path.suffix == ".npy":
        np.save(path, content)
    elif path.suffix.endswith("json"):
        path.write_text(json.dumps(content))
    else:
        tifffile.imwrite(path, content)
    return path


def rectangle(left, top, right, bottom):
    return [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]


def outlines(labels):
    """Of objects that are rectangles."""
    pixels = [np.nonzero(labels == number) for number in range(1, labels.max() + 1)]
    return [rectangle(int(x.min()), int(y.min()), int(x.max()) + 1, int(y.max()) + 1) for y, x in pixels]


def feature(*rings, plane=None, **properties):
    geometry = {"type": "Polygon", "coordinates": list(rings)} | ({"plane": plane} if plane else {})
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def plain_runs(mask):
    flat = mask.ravel("F")
    return np.diff([0, *np.flatnonzero(np.diff(flat, prepend=False)), flat.size]).tolist()


def coco(labels_by_name):
    """Polygons and run lengths by turns."""
    images, annotations = [], []
    for image_id, (name, labels) in enumerate(labels_by_name.items()):
        images.append({"id": image_id, "file_name": name, "height": labels.shape[0], "width": labels.shape[1]})
        for number, ring in enumerate(outlines(labels), 1):
            runs = {"size": list(labels.shape), "counts": plain_runs(labels == number)}
            segmentation = runs if number % 2 else [np.ravel(ring).tolist()]
            annotations.append({"id": len(annotations), "image_id": image_id, "segmentation": segmentation})
    return {"info": {}, "categories": [{"id": 1, "name": "cell"}], "images": images, "annotations": annotations}
