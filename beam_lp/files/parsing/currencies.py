"""The currency signs of amounts. Amounts with different signs are never added up."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.core.errors import show
from beam_lp.files.errors import InputError
from beam_lp.files.parsing.cells import BadCells, as_text

_GAP = r"[\s\p{Zs}]*"
# Letters count only before the number, as in R$ 5. After it they may be a factor, as in 5 M$.
_BEFORE = (
    rf"^{_GAP}(?P<start>[-+(\x{{2212}}\x{{2013}}]?){_GAP}(?P<sign>[A-Z]{{1,3}}[$¥]|\p{{Sc}})"
    rf"{_GAP}(?P<end>.*)$"
)
_AFTER = rf"^(?P<start>.*?){_GAP}(?P<sign>\p{{Sc}}){_GAP}(?P<end>[-)]?){_GAP}$"


def without_signs(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Cells of bytes with one currency sign taken out of each; and those signs, or nulls."""
    texts = as_text(cells, BadCells())
    parts = pc.extract_regex(texts, _BEFORE)
    if parts.null_count:
        parts = pc.coalesce(parts, pc.extract_regex(texts, _AFTER))
    start, signs, end = parts.flatten()
    return pc.coalesce(pc.binary_join_element_wise(start, end, "").cast(cells.type), cells), signs


def check_one_currency(signs: Mapping[str, str]) -> None:
    """Takes the sign of each file's amounts, by its name. Amounts with none go with any."""
    names = {sign: name for name, sign in reversed(list(signs.items())) if sign}
    if len(names) > 1:
        (other, second), (one, first) = list(names.items())[-2:]
        raise InputError(
            f"{first} has amounts in {show(one)}, and {second} in {show(other)}: "
            "they cannot be added or compared"
        )
