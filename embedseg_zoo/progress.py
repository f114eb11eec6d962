"""Progress bars on stderr."""

import logging
import sys
from typing import Any

from tqdm import tqdm

# Seconds between redraws.
TERMINAL_INTERVAL = 0.2
LOG_FILE_INTERVAL = 15
LONGEST_INTERVAL = 60


def progress_bar(title: str, total: float | None, **options: Any) -> Any:
    """A bar that shows only if the package's logger shows INFO, and seldom redraws in a log file."""
    has_stderr = sys.stderr is not None  # a window that pythonw started has none
    return tqdm(
        desc=title,
        total=total,
        file=sys.stderr,
        disable=not (has_stderr and logging.getLogger("embedseg_zoo").isEnabledFor(logging.INFO)),
        mininterval=TERMINAL_INTERVAL if has_stderr and sys.stderr.isatty() else LOG_FILE_INTERVAL,
        maxinterval=LONGEST_INTERVAL,
        dynamic_ncols=True,
        **options,
    )
