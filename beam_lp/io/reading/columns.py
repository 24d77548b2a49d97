"""Finding the requested columns among a file's."""

import itertools
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from beam_lp.io.errors import InputError
from beam_lp.io.reading.request import Request
from beam_lp.sketches.errors import show

_MOST_LISTED = 100


def _loose(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).strip("\ufeff").casefold().split())


def places_of(name: str, names: Sequence[str]) -> list[int]:
    """The columns of that name or, failing that, of that name in another case or with spaces."""
    return [place for place, own in enumerate(names) if own == name] or [
        place for place, own in enumerate(names) if _loose(own) == _loose(name)
    ]


def is_number(name: str) -> bool:
    """Whether a name could be a column's number."""
    return name.isascii() and name.isdecimal() and len(name) < 7 and int(name) > 0


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(show, names[:_MOST_LISTED])) + more


def _find(name: str, names: Sequence[str], hint: str) -> int:
    found = places_of(name, names)
    if len(found) > 1:
        numbers = " or ".join(str(place + 1) for place in found)
        raise InputError(f"it has {len(found)} columns named {show(name)}: give {numbers} instead")
    if found:
        return found[0]
    if is_number(name) and int(name) <= len(names):
        return int(name) - 1
    raise InputError(f"it has no column {show(name)}; it has {_listed(names)}{hint}")


def choose(request: Request, names: Sequence[str], hint: str = "") -> list[int]:
    """The places of the key's columns, then those of the extras."""
    key = [_find(name, names, hint) for name in request.key or ()]
    extras = [_find(name, names, hint) for name in request.extras]
    if request.key is not None:
        return key + extras
    rest = [place for place in range(len(names)) if place not in extras]
    if not rest:
        raise InputError("it has no other column to be the key")
    if request.row is None:
        return rest + extras
    spell = str.strip if {names[own].strip() for own in rest} == set(request.row) else _loose
    theirs = _numbered(map(spell, request.row))
    own = _numbered(spell(names[place]) for place in rest)
    if set(theirs) != set(own):
        raise InputError(
            f"it has the columns {_listed([names[place] for place in rest])}, and an earlier file "
            f"has {_listed(request.row)}. Whole rows need the same: give --key{hint}"
        )
    places = dict(zip(own, rest, strict=True))
    return [places[name] for name in theirs] + extras


def _numbered(names: Iterable[str]) -> list[tuple[str, int]]:
    """Columns of one name are told apart by their order."""
    counts: defaultdict[str, Iterator[int]] = defaultdict(itertools.count)
    return [(name, next(counts[name])) for name in names]
