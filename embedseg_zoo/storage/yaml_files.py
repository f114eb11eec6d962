"""YAML that people write: configs and cards."""

import codecs
from pathlib import Path
from typing import Any

import yaml

from embedseg_zoo.errors import InputError, reading

MAX_BYTES = 2**20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class _TextLoader(yaml.BaseLoader):
    """Leaves scalars as text, so that `no` and `1.10` survive; the record converts what it must."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        mapping = super().construct_mapping(node, deep)
        seen = set()
        for key, value in node.value:
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"the key {key.value!r} stands twice", problem_mark=key.start_mark)
            seen.add(key.value)
            if isinstance(value, yaml.ScalarNode) and not value.style and value.value.lower() in ("", "~", "null"):
                del mapping[key.value]
        return mapping


def read_yaml(path: Path) -> dict[str, Any]:
    """The file's mapping, without the keys that are left empty."""
    with reading(path), path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
        if len(raw) > MAX_BYTES:
            raise InputError(f"{path}: over 1 MiB, too large for a config or card. Is it the right file?")
        try:
            text = raw.decode(next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig"))
            values = yaml.load(text.rstrip("\x1a"), _TextLoader)
        except UnicodeDecodeError as error:
            line = raw[: error.start].count(b"\n") + 1
            raise InputError(
                f"{path}, line {line}: not UTF-8, and the file names no encoding. Save it as UTF-8."
            ) from None
        except yaml.reader.ReaderError:
            raise InputError(f"{path}: holds control characters. Save it as plain text in UTF-8.") from None
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise InputError(
                f"{path}, line {line}: not valid YAML ({error.problem}). "
                "Use plain spaces, not tabs or no-break spaces, and quote text with a colon."
            ) from None
    if values in (None, ""):
        return {}
    if not isinstance(values, dict):
        raise InputError(f"{path}: expected lines of the form 'key: value'.")
    return values


class _Dumper(yaml.SafeDumper):
    """Quotes all but plain words, because YAML 1.1 and 1.2 disagree on what else is text."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        word = text.isascii() and text.isidentifier() and text[0] != "_" and text.lower() not in ("y", "n")
        return self.represent_scalar("tag:yaml.org,2002:str", text, None if word else '"')


_Dumper.add_representer(str, _Dumper.represent_text)


def dump_yaml(values: dict[str, Any]) -> str:
    return yaml.dump(values, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=2**20)
