"""`embedseg-zoo demo`."""

import itertools
from argparse import ArgumentParser, Namespace
from pathlib import Path

from embedseg_zoo.cli import options

SUMMARY = "train on generated cells, export a package, run it and score it"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder, embedseg-demo")
    options.add_device_option(parser)


def run(arguments: Namespace) -> None:
    from embedseg_zoo import run_demo

    outcome = run_demo(arguments.out or _unused_folder(), device=arguments.device)
    print(f"AP50 {outcome.ap50:.3f} on new images, with the package run by bioimageio.core")
    print(f"Package: {outcome.package}\nImage, truth and result: {outcome.picture}")
    print("It was exported with --output all, which gives one zip for bioimageio predict, deepImageJ and ilastik.")


def _unused_folder() -> Path:
    folders = (Path("embedseg-demo" if number == 1 else f"embedseg-demo-{number}") for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())
