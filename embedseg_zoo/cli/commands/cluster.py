"""`embedseg-zoo cluster`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

SUMMARY = "turn the saved output of a fields package into labels"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("fields", type=Path, metavar="FIELDS")
    parser.add_argument("--model", metavar="MODEL", required=True, help="the package, for its thresholds")
    parser.add_argument("--out", type=Path, metavar="FILE", required=True, help="a TIFF file")


def run(arguments: Namespace) -> None:
    from embedseg_zoo import cluster_file

    count = cluster_file(arguments.fields, arguments.model, arguments.out)
    print(f"{arguments.out}\t{count} objects")
