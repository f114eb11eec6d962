"""A whole experiment: one choice of channels, one record, one table."""

import hashlib
import json
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

from embedseg_zoo import InputError, segment_files
from embedseg_zoo.dataset.sources.synthetic import cells
from embedseg_zoo.inference.prediction import Predictor
from embedseg_zoo.models.sources import load_bundle
from support import ROOT


def record(out):
    return json.loads((out / "summary/run.json").read_text())


def test_the_summary_covers_every_image_and_the_record_says_how(raw, out, shipped):
    days = [raw.parent / "day1", raw.parent / "day2"]
    for day in days:
        day.mkdir()
        shutil.copy(raw / "a.tif", day / "x_B07.tif")
    tifffile.imwrite(days[1] / "empty.tif", np.zeros((64, 64), np.uint8))
    (days[1] / "bad.tif").write_text("damaged")
    with pytest.raises(InputError, match=r"1 input\(s\) failed"):
        segment_files(shipped, days, out, also="csv", pixel_size=np.float32(0.5), min_diameter="1um")

    images, objects = (pd.read_csv(out / f"summary/{name}.csv", index_col="file") for name in ("images", "objects"))
    count = tifffile.imread(out / "day1_x_B07.tif").max()
    assert images.objects.dropna().to_dict() == {"day1/x_B07.tif": count, "day2/empty.tif": 0, "day2/x_B07.tif": count}
    assert "cannot be read" in images.error["day2/bad.tif"]
    assert len(objects) == 2 * count > 0 and set(objects.well) == {"B7"} and set(objects.unit) == {"um"}
    run = record(out)
    assert run["model"] == {
        "name": "nuclei-2d",
        "sha256": hashlib.sha256(load_bundle("nuclei-2d").to_bytes()).hexdigest(),
    }
    assert run["settings"]["min_diameter"] == "1um" and run["version"] and run["finished"]
    assert run["images"]["empty"]["choices"]["channels"] == [0]


def test_each_image_has_its_own_warnings_in_pythons_words(raw, out, shipped):
    volume = np.stack([tifffile.imread(raw / "b.tif")] * 3)
    tifffile.imwrite(raw / "b.tif", volume, imagej=True, metadata={"axes": "ZYX"})
    made = segment_files(shipped, raw, out, also="csv")
    assert ["stitch=True" in " ".join(result.warnings) for result in made] == [False, True, False]
    assert "stitch=True" in pd.read_csv(out / "summary/images.csv").warnings[1]
    assert record(out)["images"]["b"]["warnings"] == list(made[1].warnings)


def test_resume_skips_only_what_is_unchanged_and_sums_up_all(raw, out, shipped, segmented, caplog):
    def resumed(**settings):
        segmented.clear()
        assert len(segment_files(shipped, raw, out, also=["csv", "report"], resume=True, **settings)) == 3
        return "".join(name[0] for name, _ in segmented)

    def summary():
        return [(out / "summary" / name).read_text("utf-8") for name in ("objects.csv", "images.csv", "report.html")]

    assert resumed() == "abc"
    whole = summary()
    (out / "b.csv").unlink()
    (out / "a.csv").write_text("my;own")
    assert resumed() == "b" and summary() == whole and (out / "a.csv").read_text() == "my;own"
    tifffile.imwrite(raw / "c.tif", tifffile.imread(raw / "c.tif")[::-1])
    tifffile.imwrite(out / "a.tif", np.ones((64, 64), np.uint8))
    assert resumed() == "c" and tifffile.imread(out / "a.tif").all() and "a.tif: was changed" in caplog.text
    assert resumed(sensitivity=0.6) == "abc"
    assert resumed(sensitivity=0.6) == ""


def test_the_caller_can_cancel_and_go_on(raw, out, shipped, segmented):
    def cancel(share):
        if share > 0.5:
            raise LookupError("enough")

    with pytest.raises(LookupError, match="enough"):
        segment_files(shipped, raw, out, on_progress=cancel)
    assert list(record(out)["images"]) == ["a"] and not record(out)["finished"]
    segmented.clear()
    segment_files(shipped, raw, out, resume=True)
    assert list(dict(segmented)) == ["b.tif", "c.tif"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({"also": ["pdf"]}, "`also` has no 'pdf'"), ({"tile": 3}, "tile=3"), ({"stack": "q"}, "`stack` is 'q'")],
)
def test_bad_arguments_are_named_as_such(arguments, words, raw, out, shipped):
    with pytest.raises(InputError, match=words):
        segment_files(shipped, raw, out, **arguments)


def write_two_channels(path, odd, names=("one", "two")):
    """The nuclei are in channel 1, unless the image is `odd`."""
    nuclei = cells((96, 96), 0, radius=10)[0].astype(np.float32)
    channels = [np.random.default_rng(0).normal(50, 2, nuclei.shape).astype(np.float32), nuclei]
    metadata = {"axes": "CYX", "Channel": {"Name": list(names)}}
    tifffile.imwrite(path, np.stack(channels[::-1] if odd else channels), ome=True, metadata=metadata)


def test_images_with_the_same_channels_get_one_choice(tmp_path, out, segmented):
    (folder := tmp_path / "plate").mkdir()
    for name in "bcd":
        write_two_channels(folder / f"{name}.tif", odd=name == "b")
    write_two_channels(folder / "e.tif", odd=True, names=("other", "stains"))
    segment_files("nuclei", folder, out)
    assert dict(segmented) == {"b.tif": [1], "c.tif": [1], "d.tif": [1], "e.tif": [0]}
    for name in ("a1", "a2", "a3"):  # these would outvote the finished ones
        write_two_channels(folder / f"{name}.tif", odd=True)
    segment_files("nuclei", folder, out, resume=True)
    assert [image["choices"]["channels"] for image in record(out)["images"].values()].count([1]) == 6


def test_a_stain_and_a_fluorescence_picture_get_a_choice_each(raw, out, shipped, monkeypatch):
    kinds = []
    monkeypatch.setattr(Predictor, "choose_channels", lambda _, images: kinds.append(len(list(images))) or (2,))
    for path in list(raw.iterdir()):
        grey = cells((64, 64), 0, radius=6)[0]
        grey = (grey - grey.min()) / np.ptp(grey)
        picture = np.dstack([grey * 50, grey * 90, grey * 250]).astype(np.uint8)
        Image.fromarray(255 - picture if path.stem == "b" else picture).save(path)
    segment_files(shipped, raw, out)
    assert kinds == [2, 1]


def test_measure_gives_the_tables_of_predict_and_follows_corrections(raw, out, cli):
    for path in list(raw.iterdir()):
        tifffile.imwrite(raw / f"{path.stem}_w2.tif", tifffile.imread(path)[::-1])
        path.rename(raw / f"{path.stem}_w1.tif")
    cli("predict", "nuclei-2d", raw, "--out", out, "--stack", "c", "--channels", 0, "--expand", 2, "--also", "csv,rois")
    predicted = pd.read_csv(out / "summary/objects.csv").drop(columns="confidence")
    command = ["measure", out, raw, "--out", out, "--stack", "c"]
    cli(*command)
    pd.testing.assert_frame_equal(pd.read_csv(out / "summary/objects.csv"), predicted)
    assert {"nucleus_area", "cytoplasm_mean_intensity_1"} <= set(predicted)

    labels = tifffile.imread(out / "a.tif")
    labels[0, 0] = 99
    tifffile.imwrite(out / "a.tif", labels)
    (out / "b.tif").unlink(), (out / "b.rois.zip").unlink(), (out / "b.nuclei.tif").unlink()
    assert "has no label file" in cli(*command, code=2).err
    assert 99 in pd.read_csv(out / "a.csv").id.values and not (out / "replaced").exists()
    cli("predict", "nuclei-2d", raw, "--out", out, "--stack", "c", "--channels", 0)
    assert [path.name for path in (out / "replaced").iterdir()] == ["a.tif"] and not list(out.rglob("*.csv"))


def test_measure_takes_one_pair_or_one_folder(tmp_path, out, cli):
    image, labels = cells((64, 64), 0, radius=6)
    tifffile.imwrite(tmp_path / "x.tif", image)
    tifffile.imwrite(tmp_path / "x_masks.tif", labels)
    for arguments in ([tmp_path, tmp_path], [tmp_path / "x_masks.tif", tmp_path / "x.tif"]):
        assert f"x.csv\t{labels.max()} objects" in cli("measure", *arguments, "--out", out, "--pixel-size", 2).out
        assert pd.read_csv(out / "summary/objects.csv").area.sum() == 4 * np.count_nonzero(labels)


def test_the_how_to_runs_word_for_word(real, tmp_path, cli, monkeypatch):
    cases = real.parent / "cases/experiments"
    if not cases.is_dir():
        pytest.skip("the experiments are not in ../shared/cases")
    monkeypatch.chdir(tmp_path)
    for name in ("fly", "human"):
        shutil.copytree(cases / name, name)
    page = (ROOT / "docs/experiments.md").read_text("utf-8")
    (fly_command, *_), (human_code,) = (re.findall(rf"```{kind}\n(.*?)```", page, re.S) for kind in ("sh", "python"))

    assert "0: D, 1: F, 2: R" in cli(*shlex.split(fly_command)[1:]).err
    images = pd.read_csv("fly-results/summary/images.csv")
    assert images.file.tolist() == ["01_POS002", "01_POS076", "01_POS218"] and images.channels.tolist() == [0, 0, 0]
    assert len(pd.read_csv("fly-results/summary/objects.csv")) == images.objects.sum() and images.objects.min() > 20
    assert "01_POS218" in (tmp_path / "fly-results/summary/report.html").read_text("utf-8")

    exec(human_code, names := {})
    assert 200 < len(names["nuclei"]) < 500 and set(names["nuclei"].well) == {"D3"}
    assert 0.02 < names["mitotic"].mean() < 0.12


def test_empty_images_leave_the_choice_to_a_later_one(tmp_path, out, shipped, segmented, monkeypatch):
    answers = iter([None, (1,)])
    monkeypatch.setattr(Predictor, "choose_channels", lambda *_: next(answers))
    for name in "abc":
        write_two_channels(tmp_path / f"{name}.tif", odd=False)
    with pytest.raises(InputError, match=r"1 input\(s\) failed"):  # this model cannot choose for itself
        segment_files(shipped, tmp_path, out)
    assert segmented == [("a.tif", None), ("b.tif", [1]), ("c.tif", [1])]
