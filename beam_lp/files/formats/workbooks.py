"""A sheet of a workbook, read as the CSV that it would be saved as.

A workbook is .xlsx, .xls, .xlsb or .ods. If several sheets have cells, `--sheet` chooses one, and
the verdict says that the others were left out. `--skip-lines` and errors count the sheet's rows,
and column 1 is the first that has a cell. Hidden rows and columns are read too. Merged cells have
their value in the first cell.

- A number has all its digits, whatever the cell shows, and no sign of its format. It is read
  correctly with either `--decimal-mark`.
- A date or time is like `2026-01-31`, `2026-01-31 12:00:00`, `12:00:00` or `PT90S`, and a time at
  midnight is only its date. A truth value is `true` or `false`.
- A formula is its stored result. In .xlsx, one that was never calculated is its text.
- In .xlsx, an error is its text, like `#DIV/0!`. In the other kinds it is empty, and a note and the
  verdict warn of that.

A workbook may have 1 GiB, both as it is and unpacked, and a sheet 100 million cells between its
corners. On Linux, reading it may take 512 MiB plus 32 times its unpacked size, and at most 4 GiB.
"""

import importlib.util
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from beam_lp.files.errors import InputError
from beam_lp.files.formats import sheet_export, text, workbook_copies, zip_files
from beam_lp.files.formats.csv_files import CsvSource, csv_source
from beam_lp.files.formats.source import no_progress
from beam_lp.files.request import ConstantColumn, Request

OLD_START = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"  # Of .xls, and of any workbook with a password.

# calamine takes 32 bytes for each cell, empty or not, and more for a text.
_LEAST_MEMORY, _MEMORY_PER_BYTE, _MOST_MEMORY = 512 << 20, 32, 4 << 30
_CHUNK_BYTES = 2 << 20
_COMMA, _QUOTE = b',"'
_OUT_OF_MEMORY = re.compile("memory allocation|MemoryError|capacity overflow|Cell limit")
_NOT_INSTALLED = (
    "it is a workbook, which needs the package python-calamine: run pip install python-calamine, "
    "or install beam-lp with its extra, beam-lp[excel]"
)
_OTHER_SHEETS = "the other sheets of a workbook were left out (see --sheet)"
_ERRORS_LOST = "any error cells of a workbook that is not .xlsx were read as empty"
_ERRORS_NOTE = "error cells like #REF! are read as empty; to keep them, save it as .xlsx"


@dataclass(frozen=True)
class SheetAsCsv:
    """Turns the bytes of a workbook into CSV, with a record for each row of the sheet."""

    kind: str
    sheet: str | None
    comma_columns: tuple[int, ...] = ()  # Their numbers are written with a decimal comma.

    def __call__(self, chunks: Iterator[bytes]) -> Generator[bytes, None, None]:
        with self.exported(chunks) as (_, csv):
            yield from csv

    @contextmanager
    def exported(self, chunks: Iterator[bytes]) -> Iterator[tuple[bool, Iterator[bytes]]]:
        """Whether other sheets are left out, and the CSV. Its last chunk follows a check."""
        if not importlib.util.find_spec("python_calamine"):
            raise InputError(_NOT_INSTALLED)
        with tempfile.TemporaryDirectory(prefix="beam-lp-") as folder:
            path, size = workbook_copies.copy_into(folder, chunks, self.kind)
            memory = min(_LEAST_MEMORY + _MEMORY_PER_BYTE * size, _MOST_MEMORY)
            asked = {"path": path, "sheet": self.sheet, "comma_columns": self.comma_columns}
            command = [sys.executable, "-P", "-m", sheet_export.__name__]
            command.append(json.dumps(asked | {"memory": memory}))
            search_path = os.pathsep.join(map(os.path.abspath, sys.path))
            settings = os.environ | {"PYTHONPATH": search_path, "RUST_BACKTRACE": "0"}
            with (
                open(os.path.join(folder, "errors"), "w+b") as errors,
                subprocess.Popen(
                    command, stdout=subprocess.PIPE, stderr=errors, env=settings
                ) as process,
            ):
                try:
                    assert process.stdout is not None
                    has_others = process.stdout.readline().strip() == b"true"
                    yield has_others, _output(process, errors, memory)
                finally:
                    process.kill()


def _output(process: "subprocess.Popen[bytes]", errors: IO[bytes], memory: int) -> Iterator[bytes]:
    assert process.stdout is not None
    while len(chunk := process.stdout.read(_CHUNK_BYTES)) == _CHUNK_BYTES:
        yield chunk
    if status := process.wait():
        errors.seek(0)
        raise InputError(_problem(status, errors.read().decode("utf-8", "replace"), memory))
    yield chunk


def _problem(status: int, message: str, memory: int) -> str:
    if status == sheet_export.REFUSED:
        return message
    if _OUT_OF_MEMORY.search(message):
        return (
            f"a sheet of it needs over {memory >> 20:,} MiB, the limit for a workbook of its size: "
            "clear any cell that lies far from the table, or save it as CSV"
        )
    if "PasswordError" in message:
        return "it is a workbook with a password: save it without one"
    cause = message.strip().rpartition("\n")[2][:200] or f"exit status {status}"
    return f"it is damaged, or is no workbook ({cause})"


def kind_of(start: bytes, chunks: Iterator[bytes]) -> str | None:
    """The kind of workbook that a compressed file holds, if any. `chunks` follow `start`."""
    if not start.startswith(zip_files.STARTS):
        return "xls" if start.startswith(OLD_START) else None
    with tempfile.TemporaryFile() as file:
        file.write(start)
        while file.tell() <= workbook_copies.MAX_BYTES and (chunk := next(chunks, b"")):
            file.write(chunk)
        with zip_files.opened(file) as archive:
            return workbook_copies.kind_of(archive)


def sheet_source(
    kind: str, request: Request, constants: Sequence[ConstantColumn], file: text.TextFile
) -> tuple[CsvSource, text.Records] | None:
    """The source and its first records, or None if the sheet is empty."""
    converter = SheetAsCsv(kind, request.options.sheet)
    raw = text.raw_chunks(file["path"], file["compression"], 0, None, no_progress)
    with closing(raw), converter.exported(raw) as (has_others, csv):
        head = text.head_of(csv)
    records = text.records_in(head, _COMMA, _QUOTE)[0]
    if not records.widths.any():
        return None
    # A cell may have several lines. Headers are found by line, and the user counts rows.
    if skipped := request.options.skip_lines:
        skipped = int(np.append(records.lines - 1, records.end)[min(skipped, len(records.lines))])
    options = replace(request.options, delimiter=",", quotes=True, skip_lines=skipped)
    file = {**file, "converter": converter}
    source = csv_source(head, replace(request, options=options), constants, ",", file)
    if source is None:
        return None
    loses_errors = kind != "xlsx"
    source = replace(
        source,
        skipped=int(np.count_nonzero(records.lines <= source.skipped)),
        notes=source.notes + (_ERRORS_NOTE,) * loses_errors,
        left_out=source.left_out + (_OTHER_SHEETS,) * has_others + (_ERRORS_LOST,) * loses_errors,
    )
    return source, records.numbered_after(0)


def with_decimal_commas(source: CsvSource, places: Sequence[int]) -> CsvSource:
    """For columns of a batch whose texts have a decimal comma. Their numbers then get one too."""
    assert isinstance(source.converter, SheetAsCsv)
    constants = dict(source.projection.constants)
    from_file = [place for place in range(len(source.names)) if place not in constants]
    in_file = dict(zip(from_file, source.projection.places, strict=True))
    columns = tuple(in_file[place] for place in places if place in in_file)
    return replace(source, converter=replace(source.converter, comma_columns=columns))
