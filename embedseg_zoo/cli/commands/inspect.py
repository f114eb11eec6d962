"""`embedseg-zoo inspect`."""

import json
from argparse import ArgumentParser, Namespace

from embedseg_zoo.cli import options, tables
from embedseg_zoo.errors import InputError

SUMMARY = "check labelled data, and show the settings that training would choose"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_data_options(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: Namespace) -> None:
    from embedseg_zoo.planning.summary import summarise

    summary = summarise(arguments.data, options.config_from(arguments))
    print(json.dumps(summary, indent=2) if arguments.json else tables.data_summary(summary))
    if summary["faults"]:
        raise InputError("\n  ".join([f"{arguments.data} has {len(summary['faults'])} fault(s):", *summary["faults"]]))
