"""Finding the requested columns among a file's."""

import itertools
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from beam_lp.core.errors import show
from beam_lp.files.errors import InputError
from beam_lp.files.request import FIRST_RULES, ConstantColumn, Request

_MOST_LISTED = 100


def loose(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).strip("\ufeff").casefold().split())


def places_of(name: str, names: Sequence[str]) -> list[int]:
    """The columns of that name or, failing that, of that name in another case or with spaces."""
    return [place for place, own in enumerate(names) if own == name] or [
        place for place, own in enumerate(names) if loose(own) == loose(name)
    ]


def is_number(name: str) -> bool:
    """Whether a name could be a column's number."""
    return name.isascii() and name.isdecimal() and len(name) < 7 and int(name) > 0


def listed(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(show, names[:most])) + more


def _find(name: str, names: Sequence[str], hint: str) -> int:
    found = places_of(name, names)
    if len(found) > 1:
        numbers = " or ".join(str(place + 1) for place in found)
        raise InputError(f"it has {len(found)} columns named {show(name)}: give {numbers} instead")
    if found:
        return found[0]
    if is_number(name) and int(name) <= len(names):
        return int(name) - 1
    raise InputError(f"it has no column {show(name)}; it has {listed(names)}{hint}")


class Projection(NamedTuple):
    """The columns of a batch: those of the key, then the request's extras."""

    names: tuple[str, ...] = ()
    places: tuple[int, ...] = ()  # In the file, of those that are not constants.
    constants: tuple[tuple[int, Any], ...] = ()  # Each with its place in the batch.
    shadowed: tuple[tuple[int, Any], ...] = ()  # The same, where the file has that column too.
    unused: tuple[str, ...] = ()  # Columns that hold data, and are not in the batch.

    @property
    def names_in_file(self) -> list[str]:
        """Those that the file itself gives."""
        given = dict(self.constants)
        return [name for place, name in enumerate(self.names) if place not in given]


def project(
    request: Request,
    names: Sequence[str],
    constants: Sequence[ConstantColumn] = (),
    hint: str = "",
    optional: Mapping[int, bool] | None = None,
) -> Projection:
    """Finds the requested columns among a file's own and its constants.

    An `optional` column is part of a whole row only if an earlier file has it. By place, that
    mapping says whether the column holds data, so that leaving it out must be reported.
    """
    added = [own for own in constants if not places_of(own.name, names)]
    every, optional = [*names, *[own.name for own in added]], dict(optional or {})
    are_columns = request.options.partitions and request.rules > FIRST_RULES
    for place, own in enumerate(added, len(names)):
        if own.is_outer or not (are_columns or own.is_default):
            optional[place] = not own.is_outer
    chosen = _places(request, every, hint, optional)
    left_out = sorted(set(range(len(every))) - set(chosen))
    return Projection(
        names=tuple(every[place] for place in chosen),
        places=tuple(place for place in chosen if place < len(names)),
        constants=tuple(
            (at, added[place - len(names)].value)
            for at, place in enumerate(chosen)
            if place >= len(names)
        ),
        shadowed=tuple(
            (chosen.index(place), own.value)
            for own in constants
            if not (own.is_outer or own.is_default)
            for place in places_of(own.name, names)[:1]
            if place in chosen
        ),
        unused=tuple(every[place] for place in left_out if optional.get(place, True)),
    )


def _places(
    request: Request, names: Sequence[str], hint: str, optional: Collection[int]
) -> list[int]:
    key = [_find(name, names, hint) for name in request.key or ()]
    extras = [_find(name, names, hint) for name in request.extras]
    if request.key is not None:
        return key + extras
    rest = [place for place in range(len(names)) if place not in extras and place not in optional]
    lacking = Counter(map(loose, request.row or ())) - Counter(loose(names[own]) for own in rest)
    for place in sorted(set(optional) - set(extras)):
        if lacking[loose(names[place])] > 0:
            lacking[loose(names[place])] -= 1
            rest.append(place)
    if not rest:
        raise InputError("it has no other column to be the key")
    if request.row is None:
        return rest + extras
    spell = str.strip if {names[own].strip() for own in rest} == set(request.row) else loose
    theirs = _numbered(map(spell, request.row))
    own = _numbered(spell(names[place]) for place in rest)
    if set(theirs) != set(own):
        raise InputError(
            f"it has the columns {listed([names[place] for place in rest])}, and an earlier file "
            f"has {listed(request.row)}. Whole rows need the same: give --key{hint}"
        )
    places = dict(zip(own, rest, strict=True))
    return [places[name] for name in theirs] + extras


def _numbered(names: Iterable[str]) -> list[tuple[str, int]]:
    """Columns of one name are told apart by their order."""
    counts: defaultdict[str, Iterator[int]] = defaultdict(itertools.count)
    return [(name, next(counts[name])) for name in names]
