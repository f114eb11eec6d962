"""YAML that people write: configs and cards."""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from embedseg_zoo.errors import InputError, reading

MAX_BYTES = 2**20
# UTF-32 comes first, because its mark begins like that of UTF-16.
_ENCODING_OF_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Text pasted from a web page or a word processor brings no-break spaces, and some of no width.
_PASTED_SPACES = str.maketrans("\u00a0\u2007\u202f", "   ", "\u200b\u2060\ufeff")
_MARKDOWN_FENCE = re.compile(r"^```\w*[ \r]*$", re.MULTILINE)
_DOS_END_OF_FILE = "\x1a"
_NOTHING = ("", "~", "null")
_UNBROKEN_LINES = 2**20


def read_yaml(path: Path) -> dict[str, Any]:
    """The file's mapping, without the keys that are left empty. Its values are text, lists and mappings."""
    with reading(path):
        values = _parsed(_text_of(path), path)
    if values in (None, ""):
        return {}
    if not isinstance(values, dict):
        raise InputError(f"{path}: expected lines of the form 'key: value'.")
    return values


def dump_yaml(values: dict[str, Any]) -> str:
    """YAML in which text stays text for any parser."""
    return yaml.dump(values, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=_UNBROKEN_LINES)


def _text_of(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: over 1 MiB, too large for a config or card. Is it the right file?")
    encoding = next((name for mark, name in _ENCODING_OF_MARK.items() if raw.startswith(mark)), "utf-8")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: not UTF-8, and the file names no encoding. Save it as UTF-8.") from None
    return _MARKDOWN_FENCE.sub("", text.translate(_PASTED_SPACES)).rstrip(_DOS_END_OF_FILE)


def _parsed(text: str, path: Path) -> Any:
    try:
        return yaml.load(text, _TextLoader)
    except yaml.reader.ReaderError:
        raise InputError(f"{path}: holds control characters. Save it as plain text in UTF-8.") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{path}, line {line}: not valid YAML ({error.problem}). Use spaces, not tabs, and quote text with a colon."
        ) from None


class _TextLoader(yaml.BaseLoader):
    """Leaves scalars as text, so that `no` and `1.10` survive; the record converts what it must."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        mapping = super().construct_mapping(node, deep)
        seen = set()
        for key, value in node.value:
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"the key {key.value!r} stands twice", problem_mark=key.start_mark)
            seen.add(key.value)
            unquoted = isinstance(value, yaml.ScalarNode) and not value.style
            if unquoted and value.value.lower() in _NOTHING:
                del mapping[key.value]
        return mapping


class _Dumper(yaml.SafeDumper):
    """Quotes all but plain words, because YAML 1.1 and 1.2 disagree on what else is text."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        is_word = text.isascii() and text.isidentifier() and not text.startswith("_")
        is_yes_or_no = text.lower() in ("y", "n")  # to YAML 1.1; PyYAML quotes the longer ones itself
        return self.represent_scalar("tag:yaml.org,2002:str", text, None if is_word and not is_yes_or_no else '"')


_Dumper.add_representer(str, _Dumper.represent_text)
