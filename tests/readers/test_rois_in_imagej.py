"""ImageJ draws, saves, reopens and fills ROIs of every kind; we must read the same pixels."""

import numpy as np
import pytest
import tifffile

from embedseg_zoo.readers.masks import read_mask
from imagej import run_macro

pytestmark = pytest.mark.slow

SHAPE = (150, 170)
EACH = 12


def polygon(random, kind, decimals, radius=40):
    angle = np.sort(random.uniform(0, 2 * np.pi, random.integers(4, 12)))
    reach = random.uniform(0.4, 1, len(angle)) * radius
    x, y = (np.round(random.uniform(20, 120) + reach * along(angle), decimals).tolist() for along in (np.cos, np.sin))
    return f'makeSelection("{kind}", newArray({str(x)[1:-1]}), newArray({str(y)[1:-1]}));'


def box(random, decimals):
    return str(np.round([*random.uniform(-5, 100, 2), *random.uniform(8, 70, 2)], decimals).tolist())[1:-1]


KINDS = {
    "rectangle": lambda r: f"makeRectangle({box(r, 0)});",
    "sub-pixel rectangle": lambda r: f"makeRectangle({box(r, 2)});",
    "rounded": lambda r: f"makeRectangle({box(r, 0)}, {r.integers(3, 60)});",
    "sub-pixel rounded": lambda r: f"makeRectangle({box(r, 2)}, {r.integers(3, 60)});",
    "oval": lambda r: f"makeOval({box(r, 0)});",
    "sub-pixel oval": lambda r: f"makeOval({box(r, 2)});",
    "ellipse": lambda r: f"makeEllipse({box(r, 2)}, 0.6);",
    "rotated rectangle": lambda r: f"makeRotatedRectangle({box(r, 2)}, 17.3);",
    "polygon": lambda r: polygon(r, "polygon", 0),
    "sub-pixel polygon": lambda r: polygon(r, "polygon", 2),
    "freehand": lambda r: polygon(r, "freehand", 2),
    "spline": lambda r: polygon(r, "polygon", 0) + 'run("Fit Spline");',
    "sub-pixel spline": lambda r: polygon(r, "polygon", 2, radius=90) + 'run("Fit Spline");',
    "with a hole": lambda r: f'makeRectangle(2, 2, 160, 140); setKeyDown("alt"); makeOval({box(r, 0)});',
    "rounded, in two parts": lambda r: f'makeRectangle({box(r, 0)}, 20); setKeyDown("shift"); makeOval(150, 9, 9, 9);',
}
# Java approximates these curves in its own way, which moves a few pixels of the rim.
CURVED = ("rounded", "sub-pixel rounded", "rounded, in two parts", "sub-pixel spline")


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("rois"), np.random.default_rng(0)
    macro = f"""
        function keep(name) {{
            setKeyDown("none"); saveAs("Selection", folder + name + ".roi"); run("Select None");
            setColor(0); fill();
            roiManager("reset"); roiManager("open", folder + name + ".roi"); roiManager("select", 0);
            setColor(255); fill();
            run("Select None"); saveAs("Tiff", folder + name + ".tif");
        }}
        setBatchMode(true);
        newImage("canvas", "8-bit black", {SHAPE[1]}, {SHAPE[0]}, 1);
    """
    macro += "\n".join(f'{draw(random)} keep("{kind} {i}");' for kind, draw in KINDS.items() for i in range(EACH))
    run_macro(macro, folder)
    return folder


@pytest.mark.parametrize("kind", KINDS)
def test_rois_are_filled_as_imagej_fills_them(kind, drawn):
    for i in range(EACH):
        theirs = tifffile.imread(drawn / f"{kind} {i}.tif") > 0
        assert theirs.any()
        wrong = (theirs != read_mask(drawn / f"{kind} {i}.roi", SHAPE)[0]).sum()
        assert wrong <= (0.01 * theirs.sum() if kind in CURVED else 0)
