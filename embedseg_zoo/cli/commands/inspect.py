"""`embedseg-zoo inspect`."""

import json
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from embedseg_zoo import InputError
from embedseg_zoo.cli import options, tables

SUMMARY = "check labelled data, and show the settings that training would choose; or list the images in one file"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_data_options(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="draw the images with their outlines in this folder")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: Namespace) -> None:
    from embedseg_zoo import inspect_data

    found = inspect_data(arguments.data, options.config_from(arguments), out=arguments.out)
    if "images" in found:
        _show_file(found, arguments)
    else:
        _show_folder(found, arguments)


def _show_file(found: dict[str, Any], arguments: Namespace) -> None:
    print(json.dumps(found, indent=2) if arguments.json else tables.images(found["images"]))
    if faults := [image["fault"] for image in found["images"] if image["fault"]]:
        raise InputError("\n  ".join([f"{len(faults)} image(s) cannot be read:", *faults]))


def _show_folder(found: dict[str, Any], arguments: Namespace) -> None:
    sheets = found.pop("contact_sheets", [])
    print(json.dumps(found, indent=2) if arguments.json else tables.data_summary(found))
    for sheet in sheets:
        print(f"Contact sheet: {sheet}", file=sys.stderr if arguments.json else sys.stdout)
    if faults := found["faults"]:
        raise InputError("\n  ".join([f"{arguments.data} has {len(faults)} fault(s):", *faults]))
