"""The one error that users can act on, and the means to turn other libraries' errors into it."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from embedseg_zoo.messages import worded

MAX_QUOTED_CHARACTERS = 200
# Few libraries raise MemoryError, so the words of the message must tell.
OUT_OF_MEMORY_WORDS = (
    "allocate memory",  # torch on Linux and macOS
    "out of memory",  # CUDA and MPS
    "invalid buffer size",  # MPS, for one tensor that is too large
    "not enough memory",  # torch on Windows, and Windows itself
    "paging file is too small",  # Windows
    "bad allocation",  # C++ on Windows
    "bad_alloc",  # C++ elsewhere
)


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names it and says what to do."""

    def __str__(self) -> str:
        """The message, which names arguments in Python and flags on the command line."""
        return worded(super().__str__())


def first_line(error: BaseException) -> str:
    """As much of another library's error as fits into one of our messages."""
    lines = str(error).splitlines() or [type(error).__name__]
    return lines[0][:MAX_QUOTED_CHARACTERS]


def is_out_of_memory(error: BaseException) -> bool:
    """Whether `error` says that memory ran out, on any system or device."""
    if isinstance(error, MemoryError):
        return True
    if isinstance(error, OSError):  # without the file's name, which may hold any words
        message = error.strerror or ""
    else:
        message = str(error) if isinstance(error, RuntimeError) else ""
    return any(words in message.lower() for words in OUT_OF_MEMORY_WORDS)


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
        if is_out_of_memory(error):
            raise InputError(f"{source}: cannot be read, because memory ran out. Is it damaged, or huge?") from error
        cause = first_line(error)
        raise InputError(f"{source}: cannot be read ({cause}). If it is damaged, copy or save it again.") from error


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a `module` that only `extra` installs, or else say that `purpose` needs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f'{purpose} needs the package {module}. Install embedseg-zoo with the extra: pip install ".[{extra}]"'
        ) from error
