"""`embedseg-zoo predict`."""

import inspect
from argparse import ArgumentParser, Namespace
from pathlib import Path

from embedseg_zoo.cli import options, tables
from embedseg_zoo.cli.startup import quick_imports

SUMMARY = "segment images"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=options.MODEL_HELP)
    parser.add_argument("inputs", type=Path, metavar="INPUT", nargs="+", help="an image, or a folder of them")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        required=True,
        help="labels go to DIR/<stem>.tif or, for a file with several images, to DIR/<stem>_s<index>.tif",
    )
    parser.add_argument(
        "--tta", action="store_true", help="average over flips and turns: better, and 8 or 16 times slower"
    )
    parser.add_argument(
        "--tile", type=options.count, metavar="N", help="the tiles' edge in pixels; smaller needs less memory"
    )
    options.add_image_options(parser)
    parser.add_argument(
        "--series",
        type=options.list_of(int, "0,2"),
        metavar="0,2",
        help="which of a file's images to segment, as `inspect IMAGE` numbers them; default: all",
    )
    options.add_stack_option(parser)
    options.add_pixel_size_option(parser)
    parser.add_argument(
        "--scale",
        type=options.scale,
        metavar="F|auto",
        help="0.5 for objects twice the model's size; auto finds it; default: auto for nuclei, 1 for other models",
    )
    parser.add_argument("--stitch", action="store_true", help="join a 2D model's slices into 3D objects")
    kinds = {kind: kind for kind in ("csv", "report", "nuclei", "rois", "geojson", "overlay")}
    parser.add_argument(
        "--also",
        type=options.list_of(kinds.__getitem__, ",".join(kinds)),
        default=(),
        metavar=",".join(kinds),
        help="more files to write",
    )
    parser.add_argument("--resume", action="store_true", help="skip the images that are finished and unchanged")
    _add_object_options(parser)
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument("--workers", type=options.count, metavar="N", help="share tiles among N local Dask workers")
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="share tiles on a running Dask cluster")
    options.add_device_option(parser)


def _add_object_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("objects", "A length L is in pixels, such as 30, or in micrometres: 12um.")
    group.add_argument("--diameter", metavar="L", help="how wide a typical object is, in place of --scale")
    group.add_argument("--sensitivity", type=float, metavar="S", help="from 0 to 1; higher finds more; default: 0.5")
    group.add_argument("--min-diameter", metavar="L", help="drop smaller objects")
    group.add_argument("--max-diameter", metavar="L", help="drop larger objects")
    group.add_argument("--drop-edge", action="store_true", help="drop the objects that touch the image's edge")
    group.add_argument("--expand", metavar="L", help="grow each object; DIR/<stem>.nuclei.tif has them as they were")


def run(arguments: Namespace) -> None:
    with quick_imports():
        from embedseg_zoo import segment_files

    # Each flag has the name of its argument.
    names = vars(arguments).keys() & inspect.signature(segment_files).parameters
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    segment_files(**given, on_image=tables.print_result)
