"""`embedseg-zoo export`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from embedseg_zoo.cli import options

SUMMARY = "write a bioimage.io package"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=options.MODEL_HELP)
    parser.add_argument("--out", type=Path, metavar="FILE.zip", required=True)
    parser.add_argument(
        "--output",
        choices=["labels", "mask", "fields", "custom-op"],
        default="labels",
        help="default: labels; ilastik needs mask",
    )
    parser.add_argument(
        "--weights", choices=["torchscript", "onnx"], default="torchscript", help="default: torchscript"
    )
    parser.add_argument("--card", type=Path, metavar="FILE.yaml", help="name, authors, licence and so on")
    parser.add_argument(
        "--sample", type=Path, metavar="IMAGE", help="the test image, which becomes public with the package"
    )
    options.add_image_options(parser)


def run(arguments: Namespace) -> None:
    from embedseg_zoo.zoo.export import export

    print(
        export(
            arguments.model,
            arguments.out,
            output=arguments.output,
            weights=arguments.weights,
            card=arguments.card,
            sample=arguments.sample,
            axes=arguments.axes,
            channels=arguments.channels,
        )
    )
