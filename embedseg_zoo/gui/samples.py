"""The generated images under File > Open Sample."""

import embedseg_zoo
from embedseg_zoo.gui.reader import LayerData


def cells_2d() -> list[LayerData]:
    image, _ = embedseg_zoo.sample_cells((320, 320))
    return [(image, {"name": "cells"}, "image")]


def cells_3d() -> list[LayerData]:
    image, _ = embedseg_zoo.sample_cells((40, 96, 96))
    return [(image, {"name": "cells in 3D", "axis_labels": ("z", "y", "x")}, "image")]
