"""Our label TIFFs and ROI sets, opened in real ImageJ."""

import shutil

import numpy as np
import pytest
import tifffile

from embedseg_zoo import read_image
from embedseg_zoo.writers.layout import Layout
from embedseg_zoo.writers.outlines import trace
from embedseg_zoo.writers.rois import write_rois
from embedseg_zoo.writers.tiff import write_tiff
from imagej import run_macro
from imitations import INTERVAL, SPACING

pytestmark = pytest.mark.slow

RANDOM = np.random.default_rng(0)
# Random labels have holes, islands and pixels that touch only at corners.
LABELS = {axes: RANDOM.integers(0, 4, (3, 2, 9, 11)[-len(axes) :]) for axes in ("yx", "zyx", "tyx", "tzyx")}
MANY = {"200": np.arange(201).reshape(3, 67), "90000": np.arange(90001).reshape(1, -1).repeat(2, 0)}

MACRO = """
setBatchMode(true);
function describe(name) {
    open(folder + name + ".tif");
    getDimensions(width, height, channels, slices, frames); getVoxelSize(dx, dy, dz, unit);
    inMicrons = matches(unit, "microns|" + fromCharCode(181) + "m");
    print(name, frames, slices, channels, height, width, dz, dy, dx, Stack.getFrameInterval(), inMicrons);
    saveAs("Raw Data", folder + name + ".raw");
}
function fillRois(name) {
    run("Set...", "value=0 stack");
    roiManager("reset"); roiManager("open", folder + name + ".zip");
    for (i = 0; i < roiManager("count"); i++) { roiManager("select", i); setColor(parseInt(Roi.getName)); fill(); }
    run("Select None"); saveAs("Raw Data", folder + name + ".filled");
}
function show(name) { run("RGB Color"); saveAs("Tiff", folder + name + ".shown.tif"); }
"""


def write(path, labels, axes):
    layout = Layout(axes, labels.shape, int(labels.max()), SPACING, {}, INTERVAL if "t" in axes else None)
    parts = [(tuple(slice(0, length) for length in labels.shape), labels)]
    write_tiff(path, layout, parts)
    return layout, parts


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """The folder in which ImageJ has saved what it saw, and what it printed of each file."""
    folder, macro = tmp_path_factory.mktemp("imagej"), MACRO
    for axes, labels in LABELS.items():
        layout, parts = write(folder / f"{axes}.tif", labels, axes)
        write_rois(folder / f"{axes}.zip", trace(layout, parts))
        macro += f'describe("{axes}"); fillRois("{axes}");\n'
    for name, labels in MANY.items():
        write(folder / f"{name}.tif", labels, "yx")
        macro += f'describe("{name}"); show("{name}");\n'
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("embedseg_zoo.writers.tiff.CLASSIC_TIFF_BYTES", 500)
        write(folder / "large.tif", LABELS["tzyx"], "tzyx")
    printed = [line.split() for line in run_macro(macro + 'describe("large");', folder)]
    return folder, {name: list(map(float, numbers)) for name, *numbers in printed}


def raw(folder, name, dtype=">u2"):
    (path,) = folder.glob(f"{name}*")
    return np.fromfile(path, dtype)


@pytest.mark.parametrize("name", [*LABELS, "large"])
def test_labels_open_with_their_axes_and_calibration(name, opened):
    folder, printed = opened
    axes = "tzyx" if name == "large" else name
    sizes = dict(zip(axes, LABELS[axes].shape, strict=True))
    depth, interval = 2 if "z" in axes else 1, INTERVAL if "t" in axes else 0
    assert printed[name] == [*(sizes.get(axis, 1) for axis in "tzcyx"), depth, 0.5, 0.25, interval, True]
    np.testing.assert_array_equal(raw(folder, f"{name}.raw"), LABELS[axes].ravel())


@pytest.mark.parametrize("axes", LABELS)
def test_rois_fill_the_pixels_of_their_objects(axes, opened):
    np.testing.assert_array_equal(raw(opened[0], f"{axes}.filled"), LABELS[axes].ravel())


def test_ids_beyond_16_bits_are_exact(opened):
    np.testing.assert_array_equal(raw(opened[0], "90000.raw", ">f4"), MANY["90000"].ravel())


def test_objects_are_shown_in_colours_of_their_own_on_black(opened):
    background, *colours = tifffile.imread(opened[0] / "200.shown.tif").reshape(-1, 3).astype(int)
    assert not background.any() and np.max(colours, axis=1).min() > 150
    assert len(np.unique(colours, axis=0)) == 200
    assert np.abs(np.diff(colours, axis=0)).max(axis=1).min() > 60
    assert len(np.unique(tifffile.imread(opened[0] / "90000.shown.tif")[0], axis=0)) == 256


def test_a_stack_of_over_4_gib_opens(tmp_path):
    """Only one row is written, so the file takes no room where the file system allows holes."""
    if shutil.disk_usage(tmp_path).free < 2**33:
        pytest.skip("the disk has under 8 GiB free")
    path, row = tmp_path / "huge.tif", np.arange(2048).reshape(1, 1, -1)
    write_tiff(
        path, Layout("zyx", (600, 2048, 2048), 2047, {}, {}), [((slice(599, 600), slice(7, 8), slice(0, 2048)), row)]
    )
    try:
        assert path.stat().st_size > 2**32
        np.testing.assert_array_equal(read_image(path)[599, 7], row.ravel())
        macro = 'run("TIFF Virtual Stack...", "open=[" + folder + "huge.tif]"); setSlice(600);'
        assert run_macro(macro + "print(nSlices, getPixel(1234, 7));", tmp_path) == ["600 1234"]
    finally:
        path.unlink()
