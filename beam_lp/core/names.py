"""Finding a column by its name, and listing names for a message."""

import unicodedata
from collections.abc import Callable, Sequence

from beam_lp.core.errors import show


def loose(name: str) -> str:
    """A name without regard to case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).strip("\ufeff").casefold().split())


def places_of(name: str, names: Sequence[str]) -> list[int]:
    """The columns of that name or, failing that, of that name in another case or with spaces."""
    exact = [place for place, other in enumerate(names) if other == name]
    return exact or [place for place, other in enumerate(names) if loose(other) == loose(name)]


def is_number(name: str) -> bool:
    """Whether a name could be a column's number."""
    return name.isascii() and name.isdecimal() and len(name) < 7 and int(name) > 0


def listed(names: Sequence[str], most: int = 100, spell: Callable[[str], str] = show) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(spell, names[:most])) + more
