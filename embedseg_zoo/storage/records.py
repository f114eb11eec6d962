"""The base of every stored record: checked fields, a format version, and readable faults."""

import difflib
import reprlib
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from embedseg_zoo.errors import InputError

FORMAT_VERSION = 7
_EARLIER_VERSIONS = [str(version) for version in range(1, FORMAT_VERSION)]

Positive = Annotated[float, Field(gt=0)]
Weight = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, lt=1)]
Count = Annotated[int, Field(ge=1, le=4096)]


class Record(BaseModel):
    """Immutable, and strict about unknown keys. A choice among fixed words may be in any letter case."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _spell_choices(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        return values | {
            key: _spelled(values[key], choices)
            for key, field in cls.model_fields.items()
            if key in values and (choices := _choices(field.annotation))
        }


AnyRecord = TypeVar("AnyRecord", bound=Record)


def parse(kind: type[AnyRecord], values: dict[str, Any], source: object) -> AnyRecord:
    """Migrate and check `values`, which were read from `source`. Raises InputError with every fault."""
    check_version(values, source)
    if "format_version" in values:
        values = _migrated(values)
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        faults = [_explain(fault, list(kind.model_fields)) for fault in error.errors()]
        raise InputError(f"{source}: " + "\n  ".join(dict.fromkeys(faults))) from None


def check_version(values: dict[str, Any], source: object) -> None:
    """Refuse a record that a later release wrote."""
    version = str(values.get("format_version", FORMAT_VERSION))
    if version.isdecimal() and int(version) > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {version}, and this embedseg-zoo reads up to "
            f"{FORMAT_VERSION}. Upgrade embedseg-zoo to open this newer format."
        )


def _migrated(values: dict[str, Any]) -> dict[str, Any]:
    """A record, and those within it, in today's format. `ModelConfig` moves the two keys that version 4 has dropped."""
    record = {key: _migrated(value) if isinstance(value, dict) else value for key, value in values.items()}
    version = str(record.get("format_version"))
    if version not in _EARLIER_VERSIONS:
        return record
    if version == "1" and "augment" in record:
        record.setdefault("crowding", 0)  # a config that chose its augmentation chose it without crowding
    if version in ("1", "2", "3") and "network" in record and "augment" in record:
        record.setdefault("validate_on", "images")  # a run's config, from before there were strips
    if version in ("1", "2", "3", "4", "5") and "network" in record and "init" in record:
        record["init"] = _earlier_start(record, version)
    return record | {"format_version": FORMAT_VERSION}


def _earlier_start(config: dict[str, Any], version: str) -> Any:
    """The model that a config of this version meant by its `init`, and whose network it holds."""
    if config["init"] == "cells":
        return "cells-v5"
    if config["init"] != "nuclei" or version == "5":
        return config["init"]
    if version == "4":
        return "nuclei-v4"
    is_3d = len(config.get("object_radius") or ()) == len("zyx")
    return "none" if is_3d else "nuclei-v3"  # a 3D run inflated the 2D weights, which did no better than scratch


def _choices(annotation: Any) -> list[str]:
    """The words of each `Literal` within a field's type."""
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    return [word for part in get_args(annotation) for word in _choices(part)]


def _spelled(value: Any, choices: list[str]) -> Any:
    """`value`, or each item of it, as the choice that it matches but for case and spaces around it."""
    if isinstance(value, list | tuple):
        return [_spelled(item, choices) for item in value]
    if not isinstance(value, str):
        return value
    return next((choice for choice in choices if choice.casefold() == value.strip().casefold()), value)


def _explain(fault: ErrorDetails, known_keys: list[str]) -> str:
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        close = difflib.get_close_matches(key.lower(), known_keys, n=1)
        return f"unknown key {key!r}. " + (f"Did you mean {close[0]!r}?" if close else "Remove it.")
    if fault["type"] == "missing":
        return f"the key {key!r} is missing."
    rule = fault["msg"].removeprefix("Value error, ")
    return f"{key} is {reprlib.repr(fault['input'])}: {rule}." if key else f"{rule}."
