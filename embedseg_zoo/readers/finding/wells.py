"""Take a plate's well from a file's name."""

import re
from string import ascii_uppercase

_ROWS, _COLUMNS = 16, 24  # of a plate with 384 wells
_START = r"(?<![A-Za-z0-9])"
# From the surest way to write a well to the least sure. Each gives the row and the column.
_WAYS = (
    r"(?i)well[_\- ]?([a-p])[_\- ]?(\d{1,3})(?!\d)",
    _START + r"r(\d{2,3})c(\d{2,3})(?!\d)",  # Operetta and Opera
    _START + r"([A-P]) - (\d{1,2})\(",  # IN Cell
    _START + r"([A-P])(\d\d)(?!\d|\.\d)",
    _START + r"([a-p])(\d\d)(?=_[sw]\d)",  # ImageXpress, once renamed to lower case
    _START + r"(?!C\d-)([A-O])(\d)(?![A-Za-z0-9]|\.\d)",  # but Fiji's C1- is a channel, and P1 a plate
)


def well_in(name: str) -> str:
    """Such as "B7", or nothing if the name holds no well, or more than one."""
    for way in _WAYS:
        places = {(_row_number(row), int(column)) for row, column in re.findall(way, name)}
        wells = {f"{ascii_uppercase[row - 1]}{column}" for row, column in places if _is_on_plate(row, column)}
        if len(wells) > 1:
            wells = {well for well in wells if not well.startswith("P")}  # which then counts plates or positions
        if wells:
            return wells.pop() if len(wells) == 1 else ""
    return ""


def _row_number(row: str) -> int:
    return int(row) if row.isdecimal() else ascii_uppercase.index(row.upper()) + 1


def _is_on_plate(row: int, column: int) -> bool:
    return 1 <= row <= _ROWS and 1 <= column <= _COLUMNS
