"""Fields for text and folders, and what is typed into them. Whether a value makes sense is for the API to say."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from magicgui.widgets import FileEdit, LineEdit

from embedseg_zoo import InputError

Number = TypeVar("Number", int, float)


def text(tooltip: str, placeholder: str) -> LineEdit:
    field = LineEdit(tooltip=tooltip)
    field.native.setPlaceholderText(placeholder)
    return field


def folder(tooltip: str, placeholder: str) -> FileEdit:
    field = FileEdit(mode="d", tooltip=tooltip)
    field.choose_btn.text = "Choose"
    field.line_edit.native.setPlaceholderText(placeholder)
    return field


def path_in(field: FileEdit) -> Path | None:
    typed = field.line_edit.value.strip()
    try:
        return Path(typed).expanduser().absolute() if typed else None
    except RuntimeError:  # a name that merely begins with ~
        return Path(typed).absolute()


def numbers_in(field: LineEdit, kind: Callable[[str], Number], title: str) -> tuple[Number, ...] | None:
    """The numbers between commas or spaces, or None for an empty field."""
    try:
        return tuple(map(kind, field.value.replace(",", " ").split())) or None
    except ValueError:
        raise InputError(f"{title} {field.value!r}: give {'whole ' * (kind is int)}numbers.") from None


def number_in(field: LineEdit, kind: Callable[[str], Number], title: str) -> Number | None:
    """A comma counts as a decimal point."""
    try:
        return kind(field.value.replace(",", ".")) if field.value.strip() else None
    except ValueError:
        raise InputError(f"{title} {field.value!r}: give a {'whole ' * (kind is int)}number.") from None
