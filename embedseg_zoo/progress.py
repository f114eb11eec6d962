"""Progress bars on stderr."""

import logging
import sys
from typing import Any

from tqdm import tqdm

# Seconds between redraws.
TERMINAL_INTERVAL = 0.2
LOG_FILE_INTERVAL = 15
LONGEST_INTERVAL = 60

CURSOR_UP = "\x1b[A"


class _LogFile:
    """Stderr where no cursor can move. Each drawing of a bar gets a line, so that no message is glued to it."""

    def write(self, text: str) -> None:
        if line := text.replace(CURSOR_UP, "").strip():
            print(line, file=sys.stderr, flush=True)


def progress_bar(title: str, total: float | None, **options: Any) -> Any:
    """A bar that shows only if the package's logger shows INFO, and seldom redraws in a log file."""
    has_stderr = sys.stderr is not None  # a window that pythonw started has none
    is_terminal = has_stderr and sys.stderr.isatty()
    return tqdm(
        desc=title,
        total=total,
        file=sys.stderr if is_terminal else _LogFile(),
        disable=not (has_stderr and logging.getLogger("embedseg_zoo").isEnabledFor(logging.INFO)),
        mininterval=TERMINAL_INTERVAL if is_terminal else LOG_FILE_INTERVAL,
        maxinterval=LONGEST_INTERVAL,
        dynamic_ncols=is_terminal,
        **options,
    )
