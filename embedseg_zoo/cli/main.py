"""Run a command, and turn bad input into a message and exit code 2."""

import logging
import os
import sys
import time
from collections.abc import Sequence

from embedseg_zoo.cli.parser import build_parser
from embedseg_zoo.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    started = time.monotonic()
    arguments = build_parser().parse_args(argv)
    arguments.started = started
    logger, handler = logging.getLogger("embedseg_zoo"), logging.StreamHandler(sys.stderr)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):  # a file name that the terminal cannot show is no reason to fail
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and not any(
            words in str(error) for words in ("allocate memory", "out of memory")
        ):
            raise
        print("error: out of memory. Use a smaller --tile, or a smaller crop or batch_size.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
    return 0
