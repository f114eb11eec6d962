"""Run a command, and turn bad input into a message and exit code 2."""

import logging
import os
import signal
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from embedseg_zoo.cli.parser import build_parser
from embedseg_zoo.errors import InputError, is_out_of_memory
from embedseg_zoo.messages import naming_flags

SUCCESS = 0
BAD_INPUT = 2
# As shells report a process that SIGINT, SIGPIPE or SIGTERM ended.
INTERRUPTED = 130
BROKEN_PIPE = 141
TERMINATED = 143


class _Terminated(KeyboardInterrupt):
    """SIGTERM, with which job managers end a command."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, or else that of this process, and return its exit code."""
    started = time.monotonic()
    arguments = build_parser().parse_args(argv)
    arguments.started = started  # a training budget counts from here, and so includes importing torch
    if hasattr(sys.stdout, "reconfigure"):  # a file name that the terminal cannot show is no reason to fail
        sys.stdout.reconfigure(errors="backslashreplace")
    has_window = arguments.command == "gui"  # which has no flags, and whose event loop would swallow an exception
    with _logging_to_stderr(), nullcontext() if has_window else _in_terminal():
        return _exit_code_of(arguments)


def _exit_code_of(arguments: Namespace) -> int:
    try:
        arguments.run(arguments)
        sys.stdout.flush()
    except _Terminated:
        return TERMINATED
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes stdout again as it exits, which must not fail too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except Exception as error:
        if is_out_of_memory(error):
            print("error: out of memory. Use a smaller --tile, or a smaller crop or batch_size.", file=sys.stderr)
        elif isinstance(error, InputError | OSError):
            print(f"error: {error}", file=sys.stderr)
        else:
            raise
        return BAD_INPUT
    return SUCCESS


@contextmanager
def _in_terminal() -> Iterator[None]:
    """Messages name flags, and SIGTERM unwinds as Ctrl-C does, so that unfinished files are removed."""

    def terminate(*_: object) -> None:
        raise _Terminated

    gets_signals = threading.current_thread() is threading.main_thread()
    handler_before = signal.signal(signal.SIGTERM, terminate) if gets_signals else None
    try:
        with naming_flags():
            yield
    finally:
        if handler_before is not None:
            signal.signal(signal.SIGTERM, handler_before)


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    logger = logging.getLogger("embedseg_zoo")
    handler = logging.StreamHandler(sys.stderr)
    earlier_level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(earlier_level)
