"""`embedseg-zoo inspect`."""

import json
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from embedseg_zoo.cli import options, tables
from embedseg_zoo.errors import InputError

SUMMARY = "check labelled data, and show the settings that training would choose; or list the images in one file"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_data_options(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="draw the images with their outlines in this folder")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: Namespace) -> None:
    from embedseg_zoo.readers.formats import is_zarr

    if arguments.data.is_file() or is_zarr(arguments.data):
        _inspect_image(arguments)
    else:
        _inspect_data(arguments)


def _inspect_image(arguments: Namespace) -> None:
    from embedseg_zoo.readers import contents

    if arguments.out:
        raise InputError(f"{arguments.data}: is one image, but --out draws labelled data. Give a data folder.")
    images = contents.describe_file(arguments.data, arguments.axes)
    print(contents.as_json(arguments.data, images) if arguments.json else contents.as_table(images))
    if faults := [image.fault for image in images if image.fault]:
        raise InputError("\n  ".join([f"{len(faults)} image(s) cannot be read:", *faults]))


def _inspect_data(arguments: Namespace) -> None:
    from embedseg_zoo.dataset.folders import folder_dataset
    from embedseg_zoo.dataset.survey import survey
    from embedseg_zoo.planning.config import reading_of
    from embedseg_zoo.planning.summary import summarise
    from embedseg_zoo.storage.atomic import check_writable

    if arguments.out:
        check_writable(arguments.out)
    config = options.config_from(arguments)
    data = survey(folder_dataset(arguments.data), reading_of(config), val_fraction=config.val_fraction)
    summary = summarise(data, config)
    print(json.dumps(summary, indent=2) if arguments.json else tables.data_summary(summary))
    if arguments.out:
        from embedseg_zoo.dataset.contact_sheet import write_contact_sheets

        for sheet in write_contact_sheets(data, arguments.out):
            print(f"Contact sheet: {sheet}", file=sys.stderr if arguments.json else sys.stdout)
    if faults := summary["faults"]:
        raise InputError("\n  ".join([f"{arguments.data} has {len(faults)} fault(s):", *faults]))
