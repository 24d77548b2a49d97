"""What a verdict must mention, because a rule may have made two different cells equal."""

from collections.abc import Iterable, Sequence

from beam_lp.core.errors import show
from beam_lp.core.names import listed

NULL, EMPTY, NAN = BLANKS = "null", "empty text", "NaN"
LEADING_ZEROS, NULL_WORDS, BRACKETS, NULL_MEMBERS = "zeros", "null words", "brackets", "members"
ZONE, NO_ZONE = "zone", "no zone"  # These matter only if one column has both.

_PHRASES = {
    LEADING_ZEROS: "the leading zeros of numbers were ignored in {}",
    NULL_WORDS: "words like NULL and NA were taken for null in {}",
    BRACKETS: "lists and objects that are not JSON were read by their brackets and commas in {}",
    NULL_MEMBERS: "members that are null were taken for absent in {}",
    NO_ZONE: "times with no zone were taken for UTC in {}",
}
_MOST_NAMED = 5


def the_columns(names: Sequence[str]) -> str:
    return f"the column{'s' if len(names) > 1 else ''} {listed(names, _MOST_NAMED)}"


def phrases(seen: Iterable[tuple[str, str]]) -> set[str]:
    """Words for a verdict, from (column, remark) pairs. Blanks have none here."""
    pairs = set(seen)
    pairs -= {(name, NO_ZONE) for name, _ in pairs if (name, ZONE) not in pairs}
    return {
        phrase.format(the_columns(names))
        for remark, phrase in _PHRASES.items()
        if (names := sorted(name for name, each in pairs if each == remark))
    }


def ignored(name: str) -> str:
    """A stored sketch's record keeps these words, which tell a later diff to ignore it too."""
    return f"the column {show(name)} was ignored"
