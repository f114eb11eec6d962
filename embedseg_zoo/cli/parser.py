"""The parser of the whole command line."""

from argparse import ArgumentParser
from importlib import import_module, metadata

# Each is a module in `commands`, in the order of `--help`.
COMMANDS = (
    "demo",
    "gui",
    "fetch",
    "inspect",
    "train",
    "predict",
    "measure",
    "evaluate",
    "export",
    "check",
    "cluster",
    "publish",
)


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        "embedseg-zoo",
        description="Instance segmentation in 2D and 3D, from labelled images to a bioimage.io package.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {_version()}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name in COMMANDS:
        command = import_module(f"embedseg_zoo.cli.commands.{name}")
        subparser = subparsers.add_parser(name, help=command.SUMMARY, description=command.SUMMARY, allow_abbrev=False)
        subparser.set_defaults(run=command.run)
        command.add_arguments(subparser)
    return parser


def _version() -> str:
    try:
        return metadata.version("embedseg-zoo")
    except metadata.PackageNotFoundError:
        return "(not installed, so its version is unknown)"
