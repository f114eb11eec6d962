"""`embedseg-zoo fetch`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

SUMMARY = "download one of the paper's data sets"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="such as dsb-2018; a wrong name lists them all")
    parser.add_argument("--out", type=Path, metavar="DIR", required=True, help="the set becomes DIR/NAME")


def run(arguments: Namespace) -> None:
    from embedseg_zoo import fetch

    print(fetch(arguments.name, arguments.out))
