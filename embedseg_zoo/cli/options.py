"""Arguments that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from embedseg_zoo import shipped_models

if TYPE_CHECKING:
    from embedseg_zoo import Config

MODEL_HELP = f"a run folder, a package that embedseg-zoo exported, or one of {', '.join(shipped_models())}"
DATA_HELP = "a folder with images and masks, or with train and val folders of them, or as another tool saved it"


def list_of(convert: Callable[[str], Any], example: str) -> Callable[[str], tuple[Any, ...]]:
    """An argument type for values separated by commas."""

    def parse(text: str) -> tuple[Any, ...]:
        try:
            return tuple(convert(part.strip()) for part in text.split(","))
        except (ValueError, KeyError):
            raise ArgumentTypeError(f"{text!r} is not a list such as {example}") from None

    return parse


def count(text: str) -> int:
    """An argument type for whole numbers from 1."""
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def scale(text: str) -> float | str:
    """An argument type for a factor, or the word auto."""
    if text.strip().lower() == "auto":
        return "auto"
    try:
        return float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is neither a number, such as 0.5, nor auto") from None


def add_axes_option(parser: ArgumentParser) -> None:
    parser.add_argument("--axes", metavar="ZCYX", help="the images' axes, where their files do not say")


def add_stack_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--stack",
        type=str.lower,
        choices=["z", "t", "c"],
        help="read each folder's files as the slices (z) or the frames (t) of one image, "
        "or join the files whose names differ only in the channel (c)",
    )


def add_pixel_size_option(parser: ArgumentParser) -> None:
    parser.add_argument("--pixel-size", metavar="0.65|2,0.5,0.5", help="in micrometres; it overrules the files' own")


def add_image_options(parser: ArgumentParser) -> None:
    add_axes_option(parser)
    parser.add_argument("--channels", type=list_of(int, "0,2"), metavar="0,2", help="the channels to use, from 0")


def add_data_options(parser: ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help=DATA_HELP)
    parser.add_argument("--config", type=Path, metavar="FILE.yaml", help="settings that override the defaults")
    parser.add_argument("--recipe", choices=["fast", "paper"], help="default: fast")
    add_image_options(parser)
    parser.add_argument(
        "--connected-components",
        action="store_true",
        default=None,
        help="turn binary and class masks into objects; objects that touch merge",
    )


def add_device_option(parser: ArgumentParser) -> None:
    parser.add_argument("--device", metavar="D", help="cpu, cuda, cuda:1 or mps; default: the best that works")


def config_from(arguments: Namespace, *more_flags: str) -> "Config":
    """The file of `--config`, overridden by the data options and by `more_flags`."""
    from embedseg_zoo import Config

    from_file = Config.load(arguments.config) if arguments.config else Config()
    flags = {
        name: getattr(arguments, name) for name in ("recipe", "axes", "channels", "connected_components", *more_flags)
    }
    return from_file.updated(**flags)
