"""Run a command, and turn bad input into a message and exit code 2."""

import logging
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from embedseg_zoo.cli.parser import build_parser
from embedseg_zoo.errors import InputError, is_out_of_memory

SUCCESS = 0
BAD_INPUT = 2
# As shells report a process that SIGINT or SIGPIPE ended.
INTERRUPTED = 130
BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, or else that of this process, and return its exit code."""
    started = time.monotonic()
    arguments = build_parser().parse_args(argv)
    arguments.started = started  # a training budget counts from here, and so includes importing torch
    if hasattr(sys.stdout, "reconfigure"):  # a file name that the terminal cannot show is no reason to fail
        sys.stdout.reconfigure(errors="backslashreplace")
    with _logging_to_stderr():
        return _exit_code_of(arguments)


def _exit_code_of(arguments: Namespace) -> int:
    try:
        arguments.run(arguments)
        sys.stdout.flush()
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
