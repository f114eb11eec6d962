"""The commands' arguments. This imports nothing heavy, so that `--help` is instant."""

import argparse
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

from embedseg_zoo.models.shipped import NAMES

MODEL = f"a run folder, a package that embedseg-zoo exported, or one of {', '.join(NAMES)}"
DATA = "a folder with train/images and train/masks (and perhaps val/), or with images and masks"


def _listed(convert: Callable[[str], Any], example: str) -> Callable[[str], tuple[Any, ...]]:
    def parse(text: str) -> tuple[Any, ...]:
        try:
            return tuple(convert(part.strip()) for part in text.split(","))
        except (ValueError, KeyError):
            raise argparse.ArgumentTypeError(f"{text!r} is not a list such as {example}") from None

    return parse


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _version() -> str:
    try:
        return metadata.version("embedseg-zoo")
    except metadata.PackageNotFoundError:
        return "(not installed, so its version is unknown)"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "embedseg-zoo",
        description="Instance segmentation in 2D and 3D, from labelled images to a bioimage.io package.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {_version()}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    def reads_images(each: argparse.ArgumentParser) -> None:
        each.add_argument("--axes", metavar="ZCYX", help="the images' axes, where their files do not say")
        each.add_argument("--channels", type=_listed(int, "0,2"), metavar="0,2", help="the channels to use, from 0")

    def reads_data(each: argparse.ArgumentParser) -> None:
        each.add_argument("data", type=Path, metavar="DATA", help=DATA)
        each.add_argument("--config", type=Path, metavar="FILE.yaml", help="settings that override the defaults")
        each.add_argument("--recipe", choices=["fast", "paper"], help="default: fast")
        reads_images(each)

    def computes(each: argparse.ArgumentParser) -> None:
        each.add_argument("--device", metavar="D", help="cpu, cuda, cuda:1 or mps; default: the best that works")

    each = command("demo", "train on generated cells, export a package, run it and score it")
    each.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder, embedseg-demo")
    computes(each)

    each = command("fetch", "download one of the paper's data sets")
    each.add_argument("name", metavar="NAME", help="such as dsb-2018; a wrong name lists them all")
    each.add_argument("--out", type=Path, metavar="DIR", required=True, help="the set becomes DIR/NAME")

    each = command("inspect", "check labelled data, and show the settings that training would choose")
    reads_data(each)
    each.add_argument("--json", action="store_true", help="print JSON")

    each = command("train", "train a model")
    reads_data(each)
    each.add_argument("--out", type=Path, metavar="RUN", required=True, help="a new folder for the model")
    budget = each.add_mutually_exclusive_group()
    budget.add_argument("--minutes", type=float, metavar="M", help="the whole command's time; default: 10")
    budget.add_argument("--steps", type=_count, metavar="N", help="a fixed number of steps, which repeats exactly")
    each.add_argument("--init", metavar="MODEL", help=f"fine-tune {MODEL}")
    each.add_argument("--resume", action="store_true", help="continue the run in --out")
    each.add_argument("--seed", type=int, metavar="N", help="default: 0")
    computes(each)

    each = command("predict", "segment images")
    each.add_argument("model", metavar="MODEL", help=MODEL)
    each.add_argument("inputs", type=Path, metavar="INPUT", nargs="+", help="an image, or a folder of them")
    each.add_argument("--out", type=Path, metavar="DIR", required=True, help="labels go to DIR/<stem>.tif")
    each.add_argument(
        "--tta", action="store_true", help="average over flips and turns: better, and 8 or 16 times slower"
    )
    each.add_argument("--tile", type=_count, metavar="N", help="the tiles' edge in pixels; smaller needs less memory")
    reads_images(each)
    each.add_argument("--scale", type=float, default=1.0, metavar="F", help="0.5 for objects twice the model's size")
    kinds = {kind: kind for kind in ("rois", "geojson", "csv", "overlay")}
    each.add_argument(
        "--also",
        type=_listed(kinds.__getitem__, ",".join(kinds)),
        default=(),
        metavar=",".join(kinds),
        help="more files to write",
    )
    cluster = each.add_mutually_exclusive_group()
    cluster.add_argument("--workers", type=_count, metavar="N", help="share tiles among N local Dask workers")
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="share tiles on a running Dask cluster")
    computes(each)

    each = command("evaluate", "score predicted labels against true ones")
    each.add_argument("truth", type=Path, metavar="TRUTH", help="a file or a folder")
    each.add_argument("predicted", type=Path, metavar="PREDICTED", help="likewise")
    each.add_argument("--thresholds", type=_listed(float, "0.5,0.75"), metavar="0.5,0.75", help="default: 0.5 to 0.9")
    each.add_argument("--per-image", action="store_true", help="add each image's figures")
    each.add_argument("--json", action="store_true", help="print JSON")

    each = command("export", "write a bioimage.io package")
    each.add_argument("model", metavar="MODEL", help=MODEL)
    each.add_argument("--out", type=Path, metavar="FILE.zip", required=True)
    each.add_argument(
        "--output",
        choices=["labels", "mask", "fields", "custom-op"],
        default="labels",
        help="default: labels; ilastik needs mask",
    )
    each.add_argument("--weights", choices=["torchscript", "onnx"], default="torchscript", help="default: torchscript")
    each.add_argument("--card", type=Path, metavar="FILE.yaml", help="name, authors, licence and so on")
    each.add_argument(
        "--sample", type=Path, metavar="IMAGE", help="the test image, which becomes public with the package"
    )
    reads_images(each)

    each = command("check", "say which programs can run a package")
    each.add_argument("package", type=Path, metavar="FILE.zip")

    each = command("cluster", "turn the saved output of a fields package into labels")
    each.add_argument("fields", type=Path, metavar="FIELDS")
    each.add_argument("--model", metavar="MODEL", required=True, help="the package, for its thresholds")
    each.add_argument("--out", type=Path, metavar="FILE", required=True, help="a TIFF file")

    each = command("publish", "send a package to bioimage.io for review")
    each.add_argument("package", type=Path, metavar="FILE.zip")
    each.add_argument("--dry-run", action="store_true", help="list what would be sent, and send nothing")
    return parser
