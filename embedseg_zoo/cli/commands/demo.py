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
    from embedseg_zoo.cli.demo import demo

    names = (Path("embedseg-demo" + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
    outcome = demo(arguments.out or next(path for path in names if not path.exists()), arguments.device)
    print(f"AP50 {outcome.ap50:.3f} on new images, with the package run by bioimageio.core")
    print(f"Package: {outcome.package}\nImage, truth and result: {outcome.picture}")
