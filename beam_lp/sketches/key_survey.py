"""A first look at a column of text keys, which tells whether they are dense whole numbers."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.core.arrow import plain_array
from beam_lp.sketches.duplicate_finder import MAX_N

_PLAIN = r"^(0|-?[1-9][0-9]{0,17})$"
_DIGITS = r"^[0-9]{1,18}$"
_MAX_MISSING = 100_000  # A DuplicateFinder then takes 45 MB.


class KeySurvey(NamedTuple):
    """The number of rows, and the least and greatest key if all are whole numbers.

    They must all be written one way, so that 007 and 7 stay apart: plainly, which is width 0, or
    padded with zeros to one width. `widths` has the ways that fit every key.
    """

    rows: int
    ends: Sequence[int]
    widths: Sequence[int]

    def is_dense(self) -> bool:
        most = min(self.rows + _MAX_MISSING, MAX_N)
        return bool(self.widths and self.ends) and self.ends[1] - self.ends[0] < most

    def key_of(self, number: object) -> str:
        """The key that `as_ids` turned into this number."""
        assert isinstance(number, int)
        return str(number + self.ends[0]).zfill(self.widths[0])


def survey_of(table: pa.Table) -> KeySurvey:
    keys = plain_array(table["key"])
    widths: list[int] = []
    if pa.types.is_string(keys.type) or pa.types.is_large_string(keys.type):
        lengths = pc.unique(pc.binary_length(keys)).to_pylist()
        for pattern, candidates in ((_PLAIN, [0]), (_DIGITS, lengths)):
            if len(candidates) == 1 and pc.all(pc.match_substring_regex(keys, pattern)).as_py():
                widths += candidates
    ends = list(pc.min_max(keys.cast(pa.int64())).as_py().values()) if widths else []
    rows = pc.sum(table["delta"]).as_py() if "delta" in table.column_names else len(table)
    return KeySurvey(rows, ends, widths)


def merge_surveys(surveys: Iterable[KeySurvey]) -> KeySurvey:
    rows, ends, widths = KeySurvey(0, [], list(range(19)))
    for survey in surveys:
        both = [*ends, *survey.ends]
        rows, ends = rows + survey.rows, [min(both), max(both)] if both else []
        widths = [width for width in widths if width in survey.widths]
    return KeySurvey(rows, ends, widths)


def as_ids(table: pa.Table, least: int) -> pa.Table:
    """Dense keys as integers from 0."""
    ids = pc.subtract(plain_array(table["key"]).cast(pa.int64()), least)
    return table.set_column(table.column_names.index("key"), "key", ids)
