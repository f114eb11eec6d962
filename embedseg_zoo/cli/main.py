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

from embedseg_zoo import InputError, reporting_to
from embedseg_zoo.cli.parser import build_parser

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
    try:
        with (
            reporting_to(logging.StreamHandler(sys.stderr), flags=not has_window),
            nullcontext() if has_window else _unwinding_on_sigterm(),
        ):
            return _run(arguments)
    except _Terminated:
        return TERMINATED
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes stdout again as it exits, which must not fail too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except MemoryError:
        return _refuse("out of memory. Use a smaller --tile, or a smaller crop or batch_size.")
    except OSError as error:
        return _refuse(error)


def _run(arguments: Namespace) -> int:
    try:
        arguments.run(arguments)
    except InputError as error:  # caught here, where its message still names flags
        return _refuse(error)
    sys.stdout.flush()
    return SUCCESS


def _refuse(reason: object) -> int:
    print(f"error: {reason}", file=sys.stderr)
    return BAD_INPUT


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """SIGTERM unwinds as Ctrl-C does, so that unfinished files are removed."""

    def terminate(*_: object) -> None:
        raise _Terminated

    gets_signals = threading.current_thread() is threading.main_thread()
    handler_before = signal.signal(signal.SIGTERM, terminate) if gets_signals else None
    try:
        yield
    finally:
        if handler_before is not None:
            signal.signal(signal.SIGTERM, handler_before)
