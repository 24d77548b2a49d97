"""Columns that are parted by runs of spaces, as `uniq -c` and aligned listings have them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from beam_lp.files.formats.csv_files import DELIMITERS, CsvSource, csv_source
from beam_lp.files.formats.source import Rows
from beam_lp.files.formats.text import Records, TextFile, as_array, records_in
from beam_lp.files.request import SPACES, ConstantColumn, Request
from beam_lp.kernels.compiler import Ints, read_only
from beam_lp.kernels.reshaping import squeeze_spaces
from beam_lp.kernels.text import BLANK, NONE

_SPACE = ord(" ")


@dataclass(frozen=True, kw_only=True)
class SpacedSource(CsvSource):
    """CSV with a space as its delimiter, in which an empty field without quotes is no field."""

    @property
    def delimiter_option(self) -> str:
        return SPACES

    def empty_rows(self, blank: Records) -> int:
        return 0

    def parse(self, records: Records) -> Rows:
        return super().parse(_squeezed(records, self.quote))

    def whole_rows(self, records: Records, rows: Rows, wanted: Ints) -> pa.Table:
        return super().whole_rows(_squeezed(records, self.quote), rows, wanted)


def _squeezed(records: Records, quote: int) -> Records:
    if not len(records.texts):
        return records
    data, offsets = records.buffers()
    out, out_offsets = squeeze_spaces(read_only(data), offsets, quote)
    dropped = np.diff(offsets) - np.diff(out_offsets)  # Each of those spaces made a field.
    widths = np.where(records.widths > BLANK, records.widths - dropped, records.widths)
    return records._replace(texts=as_array(out, out_offsets), widths=widths)


def looks_spaced(head: bytes) -> bool:
    """Whether most lines have equally many words, at least two, and no usual delimiter."""

    def widths(delimiter: int) -> Ints:
        records = records_in(head, delimiter, NONE)[0].below(0)
        return (_squeezed(records, NONE) if delimiter == _SPACE else records).widths

    if any(2 * np.count_nonzero(w := widths(ord(each)) > 1) > len(w) for each in DELIMITERS):
        return False
    words = widths(_SPACE)
    return 2 * np.bincount(words)[2:].max(initial=0) >= max(len(words), 1)


def spaced_source(
    head: bytes, request: Request, constants: Sequence[ConstantColumn], file: TextFile
) -> SpacedSource | None:
    quote = ord('"') if request.options.quotes else NONE
    records, rest = records_in(head, _SPACE, quote)
    # A line of spaces is kept, so that the line ends around it do not become one.
    texts = zip(_squeezed(records, quote).texts.to_pylist(), records.widths, strict=True)
    head = b"".join(b" " + text if width == BLANK else text for text, width in texts) + rest
    request = replace(request, options=replace(request.options, delimiter=" "))
    source = csv_source(head, request, constants, " ", file)
    return SpacedSource(**vars(source)) if source else None
