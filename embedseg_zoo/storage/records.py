"""The base of every stored record: checked fields, a format version, and readable faults."""

import difflib
import reprlib
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from embedseg_zoo.errors import InputError

FORMAT_VERSION = 3

Positive = Annotated[float, Field(gt=0)]
Weight = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, lt=1)]
Count = Annotated[int, Field(ge=1, le=4096)]


class Record(BaseModel):
    """Immutable, and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


AnyRecord = TypeVar("AnyRecord", bound=Record)


def parse(kind: type[AnyRecord], values: dict[str, Any], source: object) -> AnyRecord:
    """Migrate and check `values`, which were read from `source`."""
    check_version(values, source)
    values = _migrated(values) if "format_version" in values else values
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        faults = [_explain(fault, list(kind.model_fields)) for fault in error.errors()]
        raise InputError(f"{source}: " + "\n  ".join(dict.fromkeys(faults))) from None


def _migrated(values: dict[str, Any]) -> dict[str, Any]:
    """A record, and those within it, in today's format. Each version has only added keys."""
    record = {key: _migrated(value) if isinstance(value, dict) else value for key, value in values.items()}
    version = str(record.get("format_version"))
    if version == "1" and "augment" in record:
        record.setdefault("crowding", 0)  # a config that chose its augmentation chose it without crowding
    if version in ("1", "2"):
        record["format_version"] = FORMAT_VERSION
    return record


def check_version(values: dict[str, Any], source: object) -> None:
    version = str(values.get("format_version", FORMAT_VERSION))
    if version.isdecimal() and int(version) > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {version}, and this embedseg-zoo reads up to "
            f"{FORMAT_VERSION}. Upgrade embedseg-zoo to open this newer format."
        )


def _explain(fault: Any, known: list[str]) -> str:
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        close = difflib.get_close_matches(key.lower(), known, 1)
        return f"unknown key {key!r}. " + (f"Did you mean {close[0]!r}?" if close else "Remove it.")
    if fault["type"] == "missing":
        return f"the key {key!r} is missing."
    rule = fault["msg"].removeprefix("Value error, ")
    return f"{key} is {reprlib.repr(fault['input'])}: {rule}." if key else f"{rule}."
