"""`embedseg-zoo train`."""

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
        from embedseg_zoo.dataset.mixtures import mixed_dataset
        from embedseg_zoo.training.folder import REPORT_FILE, is_unstarted
        from embedseg_zoo.training.parents import read_init
        from embedseg_zoo.training.request import Request
        from embedseg_zoo.training.run import run_training
        from embedseg_zoo.training.watching import Watcher

    resume = arguments.resume and not is_unstarted(arguments.out)
    request = Request(
        dataset=mixed_dataset([arguments.data, *arguments.more_data], config.val_fraction, config.shares),
        run=arguments.out,
        config=config,
        init=read_init(None if resume else arguments.init, config),
        resume=resume,
        device=arguments.device,
        started=arguments.started,
    )
    spec = run_training(request, Watcher())
    if spec is None:  # under torchrun, one process speaks for all
        return
    if spec.validation is not None:
        ap = spec.validation.ap
        print(f"Validation AP50 {ap[0]:.3f}, mean AP {sum(ap) / len(ap):.3f}")
    print(f"Model: {arguments.out}\nReport: {arguments.out / REPORT_FILE}")
