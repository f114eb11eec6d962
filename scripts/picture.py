"""Draw docs/models.png: the generated image that each shipped model carries, above its result."""

import io

import numpy as np
from PIL import Image

from embedseg_zoo import Model, shipped
from embedseg_zoo.io import pictures
from embedseg_zoo.io.atomic import write_file
from environments import ROOT


def main() -> None:
    plain, painted = [], []
    for name in shipped.NAMES:
        model = Model.load(name)
        image = model._trained.sample
        labels = model.predict(image[0])
        at = pictures.fullest_slice(labels)
        plain.append(pictures.plain(image[:, *at]))
        painted.append(pictures.painted(plain[-1], labels[at]))
    rows = [np.asarray(Image.open(io.BytesIO(pictures.png(row, 220)))) for row in (plain, painted)]
    write_file(ROOT / "docs/models.png", pictures.png([np.vstack(rows)]))


if __name__ == "__main__":
    main()
