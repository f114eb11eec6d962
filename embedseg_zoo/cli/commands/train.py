"""`embedseg-zoo train`."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from embedseg_zoo.cli import options

SUMMARY = "train a model"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_data_options(parser)
    parser.add_argument("--out", type=Path, metavar="RUN", required=True, help="a new folder for the model")
    budget = parser.add_mutually_exclusive_group()
    budget.add_argument("--minutes", type=float, metavar="M", help="the whole command's time; default: 10")
    budget.add_argument(
        "--steps", type=options.count, metavar="N", help="a fixed number of steps, which repeats exactly"
    )
    parser.add_argument("--init", metavar="MODEL", help=f"fine-tune {options.MODEL_HELP}")
    parser.add_argument("--resume", action="store_true", help="continue the run in --out")
    parser.add_argument("--seed", type=int, metavar="N", help="default: 0")
    options.add_device_option(parser)


def run(arguments: Namespace) -> None:
    config = options.config_from(arguments, "minutes", "steps", "seed")
    from embedseg_zoo.training.folder import REPORT_FILE
    from embedseg_zoo.training.run import train_since

    scores = train_since(
        arguments.started, arguments.data, arguments.out, config, arguments.init, arguments.resume, arguments.device
    )._trained.spec.validation
    if os.environ.get("RANK", "0") != "0":  # under torchrun, one process speaks for all
        return
    if scores is not None:
        print(f"Validation AP50 {scores.ap[0]:.3f}, mean AP {sum(scores.ap) / len(scores.ap):.3f}")
    print(f"Model: {arguments.out}\nReport: {arguments.out / REPORT_FILE}")
