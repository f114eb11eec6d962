"""Draw docs/models.png: the generated image that each shipped model carries, above its result."""

import numpy as np
from PIL import Image

from embedseg_zoo import Model
from embedseg_zoo.models import shipped
from embedseg_zoo.models.sources import load_bundle
from embedseg_zoo.storage.atomic import write_file
from embedseg_zoo.writers import pictures
from scripts.common.environments import ROOT

HEIGHT = 440


def main() -> None:
    columns = []
    for name in shipped.NAMES:
        model = Model.load(name)
        image = load_bundle(name).sample
        labels = model.predict(image if name == "cells" else image[0])
        at = pictures.fullest_slice(labels)
        plain = pictures.plain((image if name == "cells" else image[:1])[:, *at])
        column = Image.fromarray(np.vstack([plain, pictures.painted(plain, labels[at])]))
        columns.append(np.asarray(column.resize((HEIGHT * column.width // column.height, HEIGHT))))
    write_file(ROOT / "docs/models.png", pictures.png(columns))


if __name__ == "__main__":
    main()
