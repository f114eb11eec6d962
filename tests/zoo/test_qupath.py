import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import ndimage

from embedseg_zoo import InputError, Model, check, export
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.inference.options import Options
from embedseg_zoo.inference.refining.pairing import pair_nuclei
from embedseg_zoo.models.model_config import InputConfig
from embedseg_zoo.models.sources import load_bundle
from embedseg_zoo.training.starts.transfer import FIRST_KERNEL, transferred
from embedseg_zoo.zoo.export_config import ExportConfig
from embedseg_zoo.zoo.graph.qupath import pixel_size_for, with_cell_ids
from embedseg_zoo.zoo.outputs import QUPATH
from handmade import in_tiles, random_boxes
from instanseg import description, detect, stated_pixel_size
from support import agreement, assert_same_objects


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return export("nuclei", tmp_path_factory.mktemp("local") / "nuclei", output="qupath")


def as_stain(image):
    absorbed = image / image.max() * np.reshape([0.8, 0.85, 0.45], (3, 1, 1))
    return (235 * (1 - absorbed)).astype(np.uint8)


@pytest.mark.slow
def test_nuclei_are_found_in_colour_on_a_calibrated_slide_and_across_tiles(folder):
    assert {"instanseg.pt", "rdf.yaml", "README.md", f"{description(folder)['name']}_README.md"} < {
        path.name for path in folder.iterdir()
    }
    assert "InstanSeg.builder()" in (folder / "README.md").read_text(encoding="utf-8")
    assert description(folder)["inputs"][0]["axes"][1]["channel_names"] == ["red", "green", "blue"]
    image, truth = cells((130, 800), 3, 15, 0.2)  # nuclei of 7.5 µm
    (found,) = detect(folder, as_stain(image), pixel_size=0.25)
    assert agreement(truth, found) > 0.8


@pytest.mark.slow
def test_check_reads_the_folder(folder, tmp_path):
    report = check(folder)
    assert [verdict.consumer for verdict in report.verdicts if verdict.works] == ["runner", "QuPath"]
    assert Model.load(folder)._bundle.spec.card == load_bundle("nuclei").spec.card

    broken = shutil.copytree(folder, tmp_path / "broken")
    (broken / "instanseg.pt").write_bytes(b"cut short")
    assert "instanseg.pt" in check(broken).fault
    with pytest.raises(InputError, match=r"has no rdf\.yaml"):
        check(tmp_path)


def model_of_cells():
    """`nuclei-2d`, with a second input for the nuclear channel, which it ignores."""
    plain = load_bundle("nuclei-2d")
    spec = plain.spec.model_copy(update={"channels": 2, "input": InputConfig(roles="cells")})
    network = transferred(plain, spec).eval()
    kernel = network.get_parameter(FIRST_KERNEL).data
    kernel[:, 0], kernel[:, 1] = kernel.sum(1), 0
    return Model(replace(plain, spec=spec, network=network, sample=plain.sample.repeat(2, 0)))


@pytest.mark.slow
def test_cells_come_with_their_nuclei_in_the_images_own_order_of_channels(tmp_path):
    folder = export(model_of_cells(), tmp_path / "my cells", output="qupath", channels=[1, 0], diameter="15um")
    found = description(folder)
    assert found["name"] == load_bundle("nuclei-2d").spec.card.name
    assert found["inputs"][0]["axes"][1]["channel_names"] == ["nucleus", "cell"]
    assert found["outputs"][0]["axes"][1]["channel_names"] == ["nuclei", "cells"]
    assert stated_pixel_size(folder) == pytest.approx(15 / 2 / load_bundle("nuclei-2d").spec.radius[-1], rel=0.1)

    cytoplasm, truth = cells((150, 150), 3, 14, 0.2)
    inner = truth * (ndimage.minimum_filter(truth, 9) == ndimage.maximum_filter(truth, 9))
    dna = np.random.default_rng(0).poisson(10 + 200 * ndimage.gaussian_filter(1.0 * (inner > 0), 1))
    image = np.stack([dna, cytoplasm])
    nuclei, whole = detect(folder, image)
    assert agreement(truth, whole) > 0.7 and agreement(inner, nuclei) > 0.7
    np.testing.assert_array_equal(nuclei[nuclei > 0], whole[nuclei > 0])
    for ticked, expected in [([1, 0], nuclei), ([0, 1], whole)]:
        (alone,) = detect(folder, image, ticked=ticked)
        assert_same_objects(alone, expected)


def test_a_nucleus_gets_the_cell_that_predict_gives_it():
    for seed in range(20):
        whole, nuclei = random_boxes((16, 20), 12, seed, longest=9), random_boxes((16, 20), seed, seed + 100)
        paired = pair_nuclei(in_tiles(whole, whole.shape), in_tiles(nuclei, nuclei.shape)).nuclei
        found = with_cell_ids(torch.tensor(nuclei).float(), torch.tensor(whole).float())
        np.testing.assert_array_equal(found, paired.region((slice(0, 16), slice(0, 20))))


@pytest.mark.parametrize(
    ("spacing", "options", "expected"),
    [
        ((0.3, 0.3), Options(), 0.3),
        ((0.3, 0.3), Options(pixel_size=0.65), 0.65),
        ((0.3, 0.3), Options(diameter="10um"), 0.5),
        (None, Options(), 0.6),
    ],
)
def test_the_pixel_size_suits_the_model(spacing, options, expected, caplog):
    spec = load_bundle("nuclei-2d").spec.model_copy(update={"spacing": spacing, "radius": (10, 10)})
    assert pixel_size_for(ExportConfig(spec, QUPATH), options) == pytest.approx(expected)
    assert ("has no pixel size" in caplog.text) == (spacing is None)


@pytest.mark.parametrize(
    ("model", "out", "flags", "words"),
    [
        ("nuclei-3d", "a", "", "2D"),
        ("nuclei-2d", "a.zip", "", "a folder"),
        ("nuclei-2d", "a", "--weights onnx", "TorchScript"),
        ("nuclei-2d", "a", "--tile 512", "makes its own tiles"),
        ("nuclei-2d", "mine", "", "holds other files"),
        ("nuclei-2d", "mine/notes.txt", "", "a folder"),
        ("nuclei", "a", "--channels 0,1", "1 or 3"),
    ],
)
def test_what_cannot_work_is_refused_and_nothing_is_lost(model, out, flags, words, tmp_path, cli):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/notes.txt").write_text("mine")
    assert words in cli("export", model, "--output", "qupath", "--out", tmp_path / out, *flags.split(), code=2).err
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["mine", "notes.txt"]
