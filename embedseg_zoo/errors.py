"""The one error that users can act on."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

MAX_QUOTED_CHARACTERS = 200


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names it and says what to do."""


def first_line(error: BaseException) -> str:
    """As much of another library's error as fits into one of our messages."""
    lines = str(error).splitlines() or [type(error).__name__]
    return lines[0][:MAX_QUOTED_CHARACTERS]


@contextmanager
def reading(source: object) -> Iterator[None]:
    """Report whatever a decoder raises as a fault of `source`: each has its own exception types."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"{source}: no such file or folder. Check the path.") from error
    except PermissionError as error:
        raise InputError(f"{source}: no permission to read it.") from error
    except Exception as error:
        cause = first_line(error)
        raise InputError(f"{source}: cannot be read ({cause}). If it is damaged, copy or save it again.") from error


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that only an extra installs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f'{purpose} needs the package {module}. Install embedseg-zoo with the extra: pip install ".[{extra}]"'
        ) from error
