"""`embedseg-zoo cluster`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

SUMMARY = "turn the saved output of a fields package into labels"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("fields", type=Path, metavar="FIELDS")
    parser.add_argument("--model", metavar="MODEL", required=True, help="the package, for its thresholds")
    parser.add_argument("--out", type=Path, metavar="FILE", required=True, help="a TIFF file")


def run(arguments: Namespace) -> None:
    from embedseg_zoo.inference.saved_fields import cluster_file
    from embedseg_zoo.models.sources import load_trained

    count = cluster_file(arguments.fields, load_trained(arguments.model).spec, arguments.out)
    print(f"{arguments.out}\t{count} objects")
