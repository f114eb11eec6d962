import subprocess
import sys
import tomllib

import pytest
from PIL import Image

import embedseg_zoo
from embedseg_zoo import demo
from support import ROOT

VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]


@pytest.mark.parametrize(("flag", "words"), [("--help", "publish"), ("--version", f"embedseg-zoo {VERSION}\n")])
def test_help_and_version_import_nothing_heavy(flag, words):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "embedseg_zoo", flag], capture_output=True, text=True, check=True
    )
    assert words in result.stdout
    assert not {"numpy", "torch", "pydantic"} & {line.split("|")[-1].strip() for line in result.stderr.splitlines()}


def test_the_public_names_resolve():
    assert [getattr(embedseg_zoo, name).__name__ for name in embedseg_zoo.__all__] == embedseg_zoo.__all__


@pytest.mark.slow
def test_the_demo_finds_the_objects(tmp_path, cli):
    out = cli("demo", "--out", tmp_path / "demo").out
    assert float(out.split()[1]) > 0.8
    assert Image.open(tmp_path / "demo/result.png").width > 3 * demo.SHAPE[1]
    assert "not empty" in cli("demo", "--out", tmp_path / "demo", code=2).err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("predict {gone} {images} --out {out}", "gone"),
        ("predict {data} {images} --out {out}", "holds no model"),
        ("predict {file} {images} --out {out}", "cells_00.tif"),
        ("predict {run} {data} --out {out}", "holds no images"),
        ("predict {run} {run}/config.yaml --out {out}", "config.yaml"),
        ("predict {run} {images} --out {file}", "cells_00.tif"),
        ("predict {run} {images} --out {out} --device abacus", "abacus"),
        ("predict {run} {images} --out {out} --tile 3", "--tile 3"),
        ("predict {run} {images} --out {out} --scale nan", "--scale"),
        ("predict {run} {images} --out {out} --also pdf", "pdf"),
        ("predict {run} {images} --out {out} --channels red", "red"),
        ("predict {run} {images} --out {out} --channels -1", "--channels"),
        ("predict {run} {images} --out {out} --workers 0", "--workers"),
        ("predict {run} {images} --out {out} --scheduler nonsense://", "--scheduler"),
        ("train {data} --out {file}", "cells_00.tif"),
        ("train {data} --out {file}/run", "cells_00.tif"),
        ("train {data} --out {out} --minutes -1", "minutes"),
        ("train {data} --out {out} --minutes inf", "minutes"),
        ("train {data} --out {out} --seed -1", "seed"),
        ("train {data} --out {out} --config {gone}", "gone"),
        ("train {data} --out {out} --config {file}", "cells_00.tif"),
        ("train {data} --out {out} --config {data}", "data"),
        ("train {data} --out {out} --init {gone}", "gone"),
        ("train {data} --out {out} --axes ZYX", "--axes ZYX"),
        ("demo --out {out} --device abacus", "abacus"),
        ("inspect {run}/config.yaml", "config.yaml"),
        ("evaluate {images} {file}", "two folders or two files"),
        ("evaluate {gone} {file}", "gone"),
        ("evaluate {file} {file} --thresholds 2", "thresholds"),
        ("export {run} --out {out}", ".zip"),
        ("export {run} --out {out}.zip --sample {gone}", "gone"),
        ("export {run} --out {out}.zip --card {gone}", "gone"),
        ("check {file}", "cells_00.tif"),
        ("check {run}", "run"),
        ("cluster {file} --model {run} --out {file}", "overwrite"),
        ("publish {gone}", "gone"),
    ],
)
def test_bad_input_exits_with_2_and_is_named(arguments, words, tmp_path, data, run2d, cli):
    paths = {"data": data, "images": data / "images", "file": data / "masks/cells_00.tif", "run": run2d}
    paths |= {"gone": tmp_path / "gone", "out": tmp_path / "out"}
    result = cli(*(argument.format(**paths) for argument in arguments.split()), code=2)
    assert words in result.err
    assert result.out == ""
