"""`embedseg-zoo measure`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from embedseg_zoo.cli import options, tables

SUMMARY = "make the tables of predict --also csv from labels that came from anywhere"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("labels", type=Path, metavar="LABELS", help="a label file, or a folder of them")
    parser.add_argument(
        "images", type=Path, metavar="IMAGES", help="its image, or a folder of images of the same names"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", required=True, help="the folder for the tables")
    options.add_axes_option(parser)
    options.add_stack_option(parser)
    options.add_pixel_size_option(parser)


def run(arguments: Namespace) -> None:
    from embedseg_zoo import measure_files

    measure_files(
        arguments.labels,
        arguments.images,
        arguments.out,
        stack=arguments.stack,
        axes=arguments.axes,
        pixel_size=arguments.pixel_size,
        on_image=tables.print_result,
    )
