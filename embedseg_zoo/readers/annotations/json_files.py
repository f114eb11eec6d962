"""JSON from strangers, with limits on its size and its nesting."""

import json
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from embedseg_zoo.errors import InputError, reading

MAX_BYTES = 2**28  # parsed, it takes about ten times as much memory
MAX_DEPTH = 64  # GeoJSON needs 8
OPENING_BYTES = 2**16

_ALL_BUT_QUOTES_AND_BRACKETS = bytes(set(range(256)) - set(b'"[]{}'))
_PADDING = "\x1a\0"  # what some programs leave at the end of a file
_Schema = TypeVar("_Schema", bound=BaseModel)


def read_json_as(schema: type[_Schema], path: Path, format_name: str, remedy: str) -> _Schema:
    """The file's value. Raises InputError, which names the first place where it departs from `schema`."""
    try:
        return schema.model_validate(read_json(path))
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or "the top level"
        raise InputError(f"{path}: is not {format_name}, at {place} ({fault['msg']}). {remedy}") from None


def read_json(path: Path) -> Any:
    """The value in a file of UTF-8, UTF-16 or UTF-32. Raises InputError if it is not JSON, or is beyond the limits."""
    with reading(path):
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: is over the limit of {MAX_BYTES >> 20} MiB for JSON. Export it in parts.")
        text = _decoded(path.read_bytes()).rstrip(_PADDING)
        if nesting_depth(text) > MAX_DEPTH:
            raise InputError(f"{path}: is nested beyond the limit of {MAX_DEPTH} levels. Is it the right file?")
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). Export it again."
            ) from None


def opening(path: Path) -> str:
    """The start of the text, which is enough to tell what kind of JSON it is."""
    with reading(path), path.open("rb") as file:
        return _decoded(file.read(OPENING_BYTES))


def nesting_depth(text: str) -> int:
    """The most brackets that are open at once, outside strings. It is found without recursion."""
    unescaped = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _ALL_BUT_QUOTES_AND_BRACKETS), "S1")
    is_quote = marks == b'"'
    in_string = np.logical_xor.accumulate(is_quote)
    brackets = marks[~in_string & ~is_quote]
    opens = (brackets == b"[") | (brackets == b"{")
    steps = np.where(opens, np.int8(1), np.int8(-1))
    return int(steps.cumsum(dtype=np.int32).max(initial=0))


def _decoded(raw: bytes) -> str:
    """Text that is not in the encoding that JSON demands comes from Windows, as a rule."""
    try:
        return raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")
