"""`embedseg-zoo check`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from embedseg_zoo import InputError
from embedseg_zoo.cli import tables

SUMMARY = "say which programs can run a package"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("package", type=Path, metavar="FILE.zip", help="a package, or a folder for QuPath")


def run(arguments: Namespace) -> None:
    from embedseg_zoo import check

    report = check(arguments.package)
    print(tables.verdicts(report.verdicts))
    if report.fault:
        raise InputError(f"{arguments.package}: is broken ({report.fault}). Export it again.")
