"""Finding the requested columns among a file's."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import pyarrow as pa

from beam_lp.core.errors import show
from beam_lp.core.names import is_number, listed, loose, places_of
from beam_lp.files.conditions import Unquoted
from beam_lp.files.errors import DifferentColumnsError, InputError
from beam_lp.files.request import COMMIT_COLUMNS, FIRST_RULES, ConstantColumn, Request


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
    constants: tuple[tuple[int, pa.Scalar], ...] = ()  # Each with its place in the batch.
    shadowed: tuple[tuple[int, pa.Scalar], ...] = ()  # The same, but the file has the column too.
    unused: tuple[str, ...] = ()  # Columns that hold data, and are not in the batch.
    added: tuple[tuple[str, pa.Scalar], ...] = ()  # Every constant that is part of the file's rows.

    @property
    def names_in_file(self) -> list[str]:
        """Those that the file itself gives."""
        constants = dict(self.constants)
        return [name for place, name in enumerate(self.names) if place not in constants]


def project(
    request: Request,
    names: Sequence[str],
    constants: Sequence[ConstantColumn],
    hint: str = "",
    optional: Mapping[int, bool] | None = None,
) -> Projection:
    """Finds the requested columns among a file's own and its constants.

    An `optional` column is part of a whole row only if an earlier file has it. By place, that
    mapping says whether the column holds data, so that leaving it out must be reported.
    """
    added = [column for column in constants if not places_of(column.name, names)]
    every, optional = [*names, *[column.name for column in added]], dict(optional or {})
    are_columns = request.options.partitions and request.rules > FIRST_RULES
    for place, column in enumerate(added, len(names)):
        if column.is_outer or not (are_columns or column.is_default):
            optional[place] = not column.is_outer
    if request.changelog == "delta":
        optional |= {place: False for place, name in enumerate(every) if name in COMMIT_COLUMNS}
    chosen = _places(request, every, hint, optional)
    left_out = sorted(set(range(len(every))) - set(chosen))
    return Projection(
        names=tuple(every[place] for place in chosen),
        places=tuple(place for place in chosen if place < len(names)),
        constants=tuple(
            (position, added[place - len(names)].value)
            for position, place in enumerate(chosen)
            if place >= len(names)
        ),
        shadowed=tuple(
            (chosen.index(place), column.value)
            for column in constants
            if not (column.is_outer or column.is_default)
            for place in places_of(column.name, names)[:1]
            if place in chosen
        ),
        unused=tuple(every[place] for place in left_out if optional.get(place, True)),
        added=tuple((column.name, column.value) for column in added if not column.is_outer),
    )


def _places(
    request: Request, names: Sequence[str], hint: str, optional: Collection[int]
) -> list[int]:
    key = [_find(name, names, hint) for name in request.key or ()]
    extras = [_find(name, names, hint) for name in request.extras]
    for value in [value for condition in request.where for value in condition.values]:
        if isinstance(value, Unquoted) and value in names:
            raise InputError(
                f"--where cannot compare two columns, and {show(str(value))} is one: "
                "if the text is meant, put it in quotes"
            )
    if request.key is not None:
        return key + extras
    outside = [_find(name, names, hint) for name in request.outside_row]
    rest = [place for place in range(len(names)) if place not in outside and place not in optional]
    lacking = Counter(map(loose, request.row or ())) - Counter(
        loose(names[place]) for place in rest
    )
    for place in sorted(set(optional) - set(outside)):
        if lacking[loose(names[place])] > 0:
            lacking[loose(names[place])] -= 1
            rest.append(place)
    if not rest:
        raise InputError("it has no other column to be the key")
    if request.row is None:
        return rest + extras
    spell = str.strip if {names[place].strip() for place in rest} == set(request.row) else loose
    theirs = _numbered(map(spell, request.row))
    ours = _numbered(spell(names[place]) for place in rest)
    if set(theirs) != set(ours):
        raise DifferentColumnsError(
            f"it has the columns {listed([names[place] for place in rest])}, and an earlier file "
            f"has {listed(request.row)}. Whole rows need the same: give --key{hint}"
        )
    places = dict(zip(ours, rest, strict=True))
    return [places[name] for name in theirs] + extras


def _numbered(names: Iterable[str]) -> list[tuple[str, int]]:
    """Columns of one name are told apart by their order."""
    counts: defaultdict[str, Iterator[int]] = defaultdict(itertools.count)
    return [(name, next(counts[name])) for name in names]
