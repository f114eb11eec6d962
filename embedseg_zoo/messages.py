"""Word errors and warnings for whoever reads them, and collect the warnings about one image.

Messages are written with the command line's flags. In Python, they name the arguments instead.
"""

import logging
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class _Value(NamedTuple):
    """What may follow a flag in a message, and how Python spells it."""

    pattern: str
    spell: Callable[[str], str]


def _literal(text: str) -> str:
    return text if re.fullmatch(_NUMBER, text) else {"none": "None"}.get(text, f'"{text}"')


def _list(text: str) -> str:
    return f"[{', '.join(map(_literal, text.split(',')))}]"


_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_NUMBERS = rf"{_NUMBER}(?:,{_NUMBER})*"
_EXTRA = "(?:rois|geojson|csv|overlay|nuclei|report)"
_QUANTITY = _Value(rf"{_NUMBER}(?:um|µm)?|auto", _literal)
_INDICES = _Value(_NUMBERS, _list)
_PATH = _Value(r"[A-Z]+\.yaml", _literal)

_SWITCHES = ("tta", "stitch", "resume", "drop-edge", "connected-components")
_VALUES = {
    **dict.fromkeys(["tile", "scale", "workers", "minutes", "steps", "seed", "sensitivity"], _QUANTITY),
    **dict.fromkeys(["diameter", "min-diameter", "max-diameter", "expand"], _QUANTITY),
    **dict.fromkeys(["channels", "series", "thresholds"], _INDICES),
    **dict.fromkeys(["out", "card", "sample", "config"], _PATH),
    "pixel-size": _Value(_NUMBERS, lambda text: _list(text) if "," in text else text),
    "also": _Value(rf"{_EXTRA}(?:,{_EXTRA})*", _list),
    "axes": _Value(r"[A-Z]{2,}", _literal),
    "stack": _Value(r"[ztc]", _literal),
    "init": _Value(r"none|auto", _literal),
    "recipe": _Value(r"fast|paper", _literal),
    "device": _Value(r"cpu|mps|cuda(?::\d+)?", _literal),
    "output": _Value(r"all|labels|mask|fields|custom-op|qupath", _literal),
    "weights": _Value(r"torchscript|onnx", _literal),
    "scheduler": _Value(r"\w+://[\w.]+:\d+", _literal),
}
# A whole command stands in backticks, and stays as it is. So does a file's name that holds something like a flag.
_COMMAND_OR_FLAG = re.compile(r"`[^`]*`|(?<![^\s(])--(?P<name>[a-z][a-z-]*)(?: (?P<word>[^\s;)]*[^\s.,:;)]))?(?!\.?\w)")
# Results are made in a hidden folder, but the reader knows them by the place to which they go.
_STAGING_FOLDER = re.compile(r"\.partial-[0-9a-f]+[/\\]")

_in_command_line = threading.Event()  # for the whole process, since helper threads report too
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def naming_flags() -> Iterator[None]:
    """Within this block, messages keep their flags."""
    _in_command_line.set()
    try:
        yield
    finally:
        _in_command_line.clear()


def worded(message: str) -> str:
    """The message as its reader should see it: `--tile 3` on the command line, and `tile=3` elsewhere."""
    message = _STAGING_FOLDER.sub("", message)
    return message if _in_command_line.is_set() else _COMMAND_OR_FLAG.sub(_as_argument, message)


def _as_argument(match: re.Match[str]) -> str:
    flag, word = match["name"], match["word"]
    if flag not in _SWITCHES and flag not in _VALUES:
        return match[0]
    name, value = flag.replace("-", "_"), _VALUES.get(flag)
    if value and word and re.fullmatch(value.pattern, word):
        return f"{name}={value.spell(word)}"
    rest = match[0].removeprefix(f"--{flag}")
    return (f"`{name}`" if value else f"{name}=True") + worded(rest)


@contextmanager
def collecting_warnings(warnings: list[str]) -> Iterator[None]:
    """Add to `warnings` those that this thread logs within the block. They are still shown."""
    token = _collected.set(warnings)
    try:
        yield
    finally:
        _collected.reset(token)


class _FirstHandler(logging.Handler):
    """Sees each record of the package before the application's handlers do. A logger's filter would miss children's."""

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if (reworded := worded(message)) != message:
            record.msg, record.args = reworded, ()
        if (warnings := _collected.get()) is not None and record.levelno >= logging.WARNING:
            warnings.append(reworded)
        # Python shows warnings by itself only while there is no handler at all, and this one must not end that.
        is_alone = _logger.handlers == [self] and not (_logger.propagate and logging.root.handlers)
        if is_alone and logging.lastResort and record.levelno >= logging.lastResort.level:
            logging.lastResort.handle(record)


_logger = logging.getLogger("embedseg_zoo")
_logger.handlers.insert(0, _FirstHandler())
