"""A program that prints one sheet of a workbook as CSV.

calamine allocates every cell between a sheet's corners, and ends its process if it cannot. So it
runs here, in a process of its own with a limit on memory. Nothing heavy may be imported.
"""

import contextlib
import csv
import datetime
import json
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

REFUSED = 3  # The exit status after a message for the user.

_MOST_EXACT = 1e16  # From here on, a float's shortest spelling has an exponent.
_MOST_NAMED = 20


class _RefusedError(Exception):
    pass


def cell_text(cell: object) -> str:
    """As the same value in Parquet becomes a key, but a whole number has no point."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < _MOST_EXACT else repr(cell)
    if isinstance(cell, bool):
        return "true" if cell else "false"
    if isinstance(cell, datetime.datetime | datetime.time):
        return str(cell).rstrip("0") if cell.microsecond else str(cell)
    if isinstance(cell, datetime.timedelta):
        seconds, micros = divmod(abs(cell) // datetime.timedelta(microseconds=1), 10**6)
        number = f"{seconds}.{micros:06}".rstrip("0").rstrip(".")
        return f"{'-' * (cell.days < 0)}PT{number}S"
    return str(cell)


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_MOST_NAMED])) + ", ..." * (len(names) > _MOST_NAMED)


def _named(names: list[str], wanted: str) -> str:
    """A name comes before a number, as for columns."""
    loose = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if wanted in names or len(loose) == 1:
        return wanted if wanted in names else loose[0]
    if wanted in (numbers := [str(place + 1) for place in range(len(names))]):
        return names[numbers.index(wanted)]
    raise _RefusedError(f"it has no sheet {wanted!r} for --sheet; it has {_listed(names)}")


def _only_filled(book: "CalamineWorkbook") -> "CalamineSheet | None":
    found = None
    for described in book.sheets_metadata:
        if described.typ == type(described.typ).ChartSheet:
            continue
        sheet = book.get_sheet_by_name(described.name)
        if sheet.height and any(cell != "" for row in sheet.iter_rows() for cell in row):
            if found:
                names = _listed(book.sheet_names)
                raise _RefusedError(f"it has several sheets, {names}: choose one with --sheet")
            found = sheet
    return found


def _export(path: str, sheet: str | None, comma_columns: list[int]) -> None:
    """The first line says whether the workbook has sheets that are not printed."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_path(path)
    if sheet is None:
        chosen = _only_filled(book)
    else:
        chosen = book.get_sheet_by_name(_named(book.sheet_names, sheet))
    with open(sys.stdout.fileno(), "w", encoding="utf-8", newline="", closefd=False) as out:
        out.write(json.dumps(sheet is not None and len(book.sheet_names) > 1) + "\n")
        writer = csv.writer(out)
        for row in chosen.iter_rows() if chosen and chosen.height else ():
            cells = [cell if type(cell) is str else cell_text(cell) for cell in row]
            for place in comma_columns:
                if isinstance(row[place], float):
                    cells[place] = cells[place].replace(".", ",")
            writer.writerow([] if cells == [""] else cells)


def _limit_memory(size: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # Not every system has limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (size, size))


def main(asked: dict[str, Any]) -> int:
    _limit_memory(asked.pop("memory"))
    try:
        _export(**asked)
    except _RefusedError as error:
        sys.stderr.buffer.write(str(error).encode("utf-8", "backslashreplace"))
        return REFUSED
    return 0


if __name__ == "__main__":
    sys.exit(main(json.loads(sys.argv[1])))
