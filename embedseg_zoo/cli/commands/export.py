"""`embedseg-zoo export`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from embedseg_zoo.cli import options

SUMMARY = "write a bioimage.io package"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=options.MODEL_HELP)
    parser.add_argument("--out", type=Path, metavar="FILE.zip", required=True, help="the package; for qupath, a folder")
    parser.add_argument(
        "--output",
        choices=["all", "labels", "mask", "fields", "custom-op", "qupath"],
        default="labels",
        help="all works in every program but QuPath; the default, labels, is not for ilastik",
    )
    parser.add_argument(
        "--weights", choices=["torchscript", "onnx"], default="torchscript", help="default: torchscript"
    )
    parser.add_argument("--card", type=Path, metavar="FILE.yaml", help="name, authors, licence and so on")
    parser.add_argument(
        "--sample", type=Path, metavar="IMAGE", help="the test image, which becomes public with the package"
    )
    options.add_image_options(parser)
    parser.add_argument(
        "--scale",
        type=options.scale,
        metavar="F|auto",
        help="resize images inside the package: 0.5 for objects twice the model's size; auto takes it from --sample",
    )
    parser.add_argument("--diameter", metavar="L", help="how wide a typical object is, such as 30 or 12um")
    options.add_pixel_size_option(parser)
    parser.add_argument(
        "--tile", type=options.count, metavar="N", help="a fixed input size, which makes deepImageJ work in tiles"
    )


def run(arguments: Namespace) -> None:
    from embedseg_zoo import export

    package = export(
        arguments.model,
        arguments.out,
        output=arguments.output,
        weights=arguments.weights,
        card=arguments.card,
        sample=arguments.sample,
        axes=arguments.axes,
        channels=arguments.channels,
        tile=arguments.tile,
        scale=arguments.scale,
        diameter=arguments.diameter,
        pixel_size=arguments.pixel_size,
    )
    print(package)
