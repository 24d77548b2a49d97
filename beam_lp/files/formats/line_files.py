"""Plain text, in which each line or each word is a key."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.files.formats.source import Rows
from beam_lp.files.formats.text import Records, TextSource
from beam_lp.files.parsing.cells import BadCells, as_text
from beam_lp.kernels.compiler import Ints


@dataclass(frozen=True, kw_only=True)
class LineSource(TextSource):
    """A word is whatever lies between spaces, with its case and punctuation."""

    words: bool

    def empty_rows(self, blank: Records) -> int:
        return 0 if self.words else len(blank.lines)

    def whole_rows(self, records: Records, rows: Rows, wanted: Ints) -> pa.Table:
        return pa.table({"word" if self.words else "line": rows.columns[0].take(wanted)})

    def parse(self, records: Records) -> Rows:
        bad_cells = BadCells()
        lines = as_text(records.texts, bad_cells)  # A bad line becomes empty.
        bad_rows = [
            records.bad_row(row, f"it {cell.why}") for row, cell in bad_cells.by_row.items()
        ]
        if self.words:
            split = pc.utf8_split_whitespace(lines)
            keys, rows = split.flatten(), pc.list_parent_indices(split)
        else:
            keys, rows = pc.ascii_rtrim(lines, "\r\n"), pa.array(np.arange(len(lines)))
        is_key = pc.not_equal(keys, "")
        keys, places = keys.filter(is_key), records.lines[rows.filter(is_key).to_numpy()]
        return Rows([keys], places, lambda row: keys[row].as_py(), bad_rows, records.end)
