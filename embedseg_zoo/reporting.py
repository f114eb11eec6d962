"""`reporting_to`: how a front end, such as the command line or the window, hears what the library has to say."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from embedseg_zoo.errors import is_out_of_memory
from embedseg_zoo.messages import naming_flags


@contextmanager
def reporting_to(handler: logging.Handler, *, flags: bool = False) -> Iterator[None]:
    """Within this block, send warnings and what was chosen to `handler`, and show progress bars.

    Args:
        handler: Gets the records of the logger `embedseg_zoo`, from the level INFO.
        flags: Whether messages name the command line's flags, such as `--tile`, in place of Python's arguments.

    Raises:
        MemoryError: In place of each library's own way of saying that memory ran out.
    """
    logger = logging.getLogger("embedseg_zoo")
    earlier_level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with naming_flags() if flags else nullcontext():
            yield
    except (RuntimeError, OSError) as error:
        if is_out_of_memory(error):
            raise MemoryError(str(error)) from error
        raise
    finally:
        logger.removeHandler(handler)
        logger.setLevel(earlier_level)
