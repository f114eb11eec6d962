"""`embedseg-zoo inspect`."""

import json
from argparse import ArgumentParser, Namespace

from embedseg_zoo.cli import options, tables
from embedseg_zoo.errors import InputError

SUMMARY = "check labelled data, and show the settings that training would choose; or list the images in one file"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_data_options(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: Namespace) -> None:
    from embedseg_zoo.readers.formats import is_zarr

    if arguments.data.is_file() or is_zarr(arguments.data):
        _inspect_image(arguments)
    else:
        _inspect_data(arguments)


def _inspect_image(arguments: Namespace) -> None:
    from embedseg_zoo.readers import contents

    images = contents.describe_file(arguments.data, arguments.axes)
    print(contents.as_json(arguments.data, images) if arguments.json else contents.as_table(images))
    if faults := [image.fault for image in images if image.fault]:
        raise InputError("\n  ".join([f"{len(faults)} image(s) cannot be read:", *faults]))


def _inspect_data(arguments: Namespace) -> None:
    from embedseg_zoo.dataset.folders import folder_dataset
    from embedseg_zoo.planning.summary import summarise

    config = options.config_from(arguments)
    summary = summarise(folder_dataset(arguments.data), config)
    print(json.dumps(summary, indent=2) if arguments.json else tables.data_summary(summary))
    if faults := summary["faults"]:
        raise InputError("\n  ".join([f"{arguments.data} has {len(faults)} fault(s):", *faults]))
