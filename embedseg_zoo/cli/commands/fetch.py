"""`embedseg-zoo fetch`."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

SUMMARY = "download one of the paper's data sets"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="such as dsb-2018; a wrong name lists them all")
    parser.add_argument("--out", type=Path, metavar="DIR", required=True, help="the set becomes DIR/NAME")


def run(arguments: Namespace) -> None:
    from embedseg_zoo.dataset.fetch import fetch, has_test_split

    folder = fetch(arguments.name, arguments.out)
    print(folder)
    if not has_test_split(folder):
        print(
            f"{arguments.name} has no test split. For a final score, move some images and their masks "
            f"to {folder / 'test'} before you train.",
            file=sys.stderr,
        )
