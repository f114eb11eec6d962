"""Write tables as CSV."""

import csv
import io
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TextIO

from numpy.typing import NDArray

from embedseg_zoo.errors import reading
from embedseg_zoo.storage.atomic import replacing

Table = dict[str, NDArray[Any]]  # columns of equal length, by their titles

SIZE_COLUMN = {2: "area", 3: "volume"}  # by the objects' dimensions

_FORMULA_STARTS = ("=", "+", "-", "@")
_ROWS_AT_ONCE = 4096


@dataclass(frozen=True)
class Provenance:
    """Where the objects were found. Each field is a column, so that tables can be joined."""

    file: str
    series: int = 0
    series_name: str = ""
    well: str = ""


def write_table(path: Path, table: Table, provenance: Provenance) -> None:
    """One image's objects. The provenance follows the mean intensities, and so stays in sight."""
    titles = list(table)
    place = 1 + max((number for number, title in enumerate(titles) if title.startswith("mean_intensity")), default=0)
    # One format for the whole row is several times faster than the csv module.
    formats = [_format(title, column) for title, column in table.items()]
    formats.insert(place, _line(asdict(provenance).values()).removesuffix(csv.excel.lineterminator).replace("%", "%%"))
    row_format = ",".join(formats) + csv.excel.lineterminator
    with _new_csv(path) as file:
        file.write(_line([*titles[:place], *asdict(provenance), *titles[place:]]))
        for first in range(0, len(table["id"]), _ROWS_AT_ONCE):
            columns = [column[first : first + _ROWS_AT_ONCE].tolist() for column in table.values()]
            file.write("".join(row_format % row for row in zip(*columns, strict=True)))


def write_rows(path: Path, titles: Sequence[str], rows: Iterable[dict[str, Any]]) -> None:
    """A table of numbers and text, in which a row may lack any cell."""
    with _new_csv(path) as file:
        file.write(_line(titles))
        file.writelines(_line(row.get(title) for title in titles) for row in rows)


def join_tables(path: Path, tables: Sequence[Path]) -> None:
    """The rows of all these CSV files, with every column that any of them has. None is ever whole in memory."""
    titles: dict[str, None] = {}
    for table in tables:
        with reading(table), table.open(encoding="utf-8", newline="") as source:
            titles |= dict.fromkeys(next(csv.reader(source), []))
    header = _line(titles or ["id", *asdict(Provenance(""))])
    with _new_csv(path) as file:
        file.write(header)
        for table in tables:
            with table.open(encoding="utf-8", newline="") as source:
                if source.readline() == header:
                    shutil.copyfileobj(source, file)
                else:
                    source.seek(0)
                    csv.DictWriter(file, list(titles)).writerows(csv.DictReader(source))


@contextmanager
def _new_csv(path: Path) -> Iterator[TextIO]:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", errors="replace", newline="") as file:
        yield file


def _format(title: str, column: NDArray[Any]) -> str:
    if column.dtype.kind != "f":
        return "%s"
    return "%.15g" if "total" in title else "%.9g"  # a sum of whole numbers stays exact


def _line(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(_as_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return line.getvalue()


def _as_text(cell: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    risky = cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r", "\n"))
    return "'" + cell if risky else cell
