"""Parquet and CSV files as streams of Arrow batches, read through Beam's FileSystems."""

import codecs
import csv
import io
import itertools
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems

from beam_lp.io.errors import InputError

_BATCH_ROWS = 1 << 18
_CSV_BLOCK_BYTES = 4 << 20  # Also the longest row.
_HEAD_BYTES = 1 << 20  # The header must lie within these.
_COMPRESSIONS = {"gz": "gzip", "bz2": "bz2", "zst": "zstd"}

# UTF-32's mark starts like UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class ParquetPart:
    """One row group."""

    path: str
    names: tuple[str, ...]
    group: int | None  # None for a file with no rows.
    first_row: int
    is_text = False

    def batches(self, columns: Sequence[int]) -> Iterator[list[Any]]:
        """The chosen columns, a batch at a time."""
        if self.group is None:
            return
        names = [self.names[column] for column in columns]
        with _open(self.path) as file:
            reader = pyarrow.parquet.ParquetFile(file)
            for batch in reader.iter_batches(_BATCH_ROWS, [self.group], sorted(set(names))):
                yield [batch[name] for name in names]


@dataclass(frozen=True)
class CsvPart:
    """A whole file with a header. Its columns come as bytes: nothing is inferred."""

    path: str
    names: tuple[str, ...]
    encoding: str
    delimiter: str
    first_row = 0
    is_text = True

    def batches(self, columns: Sequence[int]) -> Iterator[list[Any]]:
        """The chosen columns, a batch at a time."""
        numbers = [str(column) for column in range(len(self.names))]
        # Arrow lets a quote that is never closed swallow the rest of the file. A last row of our
        # own shows whether one did.
        mark, ended = uuid.uuid4().hex.encode(), False
        last_row = b"\n" + self.delimiter.encode().join([mark] * len(numbers)) + b"\n"
        with _open_text(self.path) as file:
            reader = pyarrow.csv.open_csv(
                _Followed(pa.transcoding_input_stream(file, self.encoding, "utf8"), last_row),
                pyarrow.csv.ReadOptions(
                    column_names=numbers,
                    block_size=_CSV_BLOCK_BYTES,
                    use_threads=False,
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(numbers, pa.binary()),
                    include_columns=[numbers[column] for column in sorted(set(columns))],
                ),
            )
            for number, batch in enumerate(reader):
                rows = batch if number else batch[1:]
                last = [cells[-1].as_py() for cells in rows.columns if len(cells)]
                ended = last[:1] == [mark]
                if not ended and any(mark in cell for cell in last):
                    break
                yield [rows[numbers[column]][: len(rows) - ended] for column in columns]
        if not ended:
            raise InputError("a quote is opened and never closed")


class _Followed(io.RawIOBase):
    """A stream, then some more bytes."""

    def __init__(self, stream: Any, more: bytes) -> None:
        self._stream, self._more = stream, io.BytesIO(more)

    def read(self, size: int = -1) -> bytes:
        data = self._stream.read(size)
        return data + self._more.read(size - len(data))

    def readable(self) -> bool:
        return True


Part = ParquetPart | CsvPart


def parts_of(path: str) -> list[Part]:
    """The pieces of a file that can be read apart. Its first bytes tell its format."""
    with _open(path) as file:
        head = file.read(_HEAD_BYTES)
        if not (head.startswith(b"PAR1") and b"\0" in head):  # A CSV header could begin so, too.
            return [_csv_part(path)]
        reader = pyarrow.parquet.ParquetFile(file)
        names, metadata = tuple(reader.schema_arrow.names), reader.metadata
    sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
    starts = list(itertools.accumulate(sizes, initial=0))
    parts: list[Part] = [
        ParquetPart(path, names, group, starts[group]) for group in range(len(sizes))
    ]
    return parts or [ParquetPart(path, names, None, 0)]


def _csv_part(path: str) -> CsvPart:
    with _open_text(path) as file:
        head = file.read(_HEAD_BYTES)
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), "utf8")
    text = head.decode(encoding, "replace").lstrip("\ufeff\r\n")
    first_line = text.partition("\n")[0]
    if "\0" in first_line:
        raise InputError(
            "it is neither Parquet nor CSV in UTF-8 (or UTF-16 with a byte-order mark)"
        )
    delimiter = "\t" if first_line.count("\t") > first_line.count(",") else ","
    names = next(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter), None)
    if not names:
        raise InputError("it is empty, and a CSV file needs a header")
    return CsvPart(path, tuple(names), encoding, delimiter)


def _open(path: str) -> Any:
    return FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED)


def _open_text(path: str) -> Any:
    """Arrow does the decompressing: Beam takes a file that is cut short for a whole one."""
    return pa.input_stream(
        _open(path), compression=_COMPRESSIONS.get(path.rpartition(".")[2].lower())
    )
