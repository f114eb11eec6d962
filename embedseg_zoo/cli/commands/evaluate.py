"""`embedseg-zoo evaluate`."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from embedseg_zoo.cli import options, tables

SUMMARY = "score predicted labels against true ones"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("truth", type=Path, metavar="TRUTH", help="a file or a folder")
    parser.add_argument("predicted", type=Path, metavar="PREDICTED", help="likewise")
    parser.add_argument(
        "--thresholds", type=options.list_of(float, "0.5,0.75"), metavar="0.5,0.75", help="default: 0.5 to 0.9"
    )
    parser.add_argument("--per-image", action="store_true", help="add each image's figures")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: Namespace) -> None:
    from embedseg_zoo import evaluate

    asked = {"thresholds": arguments.thresholds} if arguments.thresholds else {}
    result = evaluate(arguments.truth, arguments.predicted, **asked)
    if not arguments.per_image:
        del result["images"]
    print(json.dumps(result, indent=2) if arguments.json else tables.scores(result))
