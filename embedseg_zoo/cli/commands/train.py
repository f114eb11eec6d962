"""`embedseg-zoo train`."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from embedseg_zoo.cli import options
from embedseg_zoo.cli.startup import quick_imports

SUMMARY = "train a model"


def add_arguments(parser: ArgumentParser) -> None:
    options.add_data_options(parser)
    parser.add_argument("more_data", type=Path, metavar="DATA", nargs="*", help="further folders to learn from")
    parser.add_argument("--out", type=Path, metavar="RUN", required=True, help="a new folder for the model")
    budget = parser.add_mutually_exclusive_group()
    budget.add_argument(
        "--minutes", type=float, metavar="M", help="the whole command's time; default: 10 for the recipe fast"
    )
    budget.add_argument(
        "--steps", type=options.count, metavar="N", help="a fixed number of steps, which repeats exactly"
    )
    parser.add_argument(
        "--init",
        metavar="MODEL|auto|none",
        default="auto",
        help=f"fine-tune {options.MODEL_HELP}; none starts from scratch; default: auto, which tries both",
    )
    parser.add_argument("--resume", action="store_true", help="continue the run in --out")
    parser.add_argument("--seed", type=int, metavar="N", help="default: 0")
    options.add_device_option(parser)


def run(arguments: Namespace) -> None:
    with quick_imports():
        config = options.config_from(arguments, "minutes", "steps", "seed")
        # Imported late, so that a faulty config is reported before torch has loaded.
        from embedseg_zoo import train

    model = train(
        [arguments.data, *arguments.more_data],
        arguments.out,
        config,
        init=arguments.init,
        resume=arguments.resume,
        device=arguments.device,
        started=arguments.started,
    )
    if os.environ.get("RANK", "0") != "0":  # under torchrun, one process speaks for all
        return
    if ap := model.validation_ap:
        print(f"Validation AP50 {ap[0]:.3f}, mean AP {sum(ap) / len(ap):.3f}")
    print(f"Model: {arguments.out}\nReport: {arguments.out / 'report.html'}")
