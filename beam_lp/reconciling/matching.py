"""Matching the columns of two tables by name, and settling what each is compared as."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

from beam_lp.core.errors import ParameterError, show
from beam_lp.core.names import is_number, listed, loose, places_of
from beam_lp.reconciling import remarks, value_types
from beam_lp.reconciling.comparison import SIDES, Column, Comparison
from beam_lp.reconciling.schemas import Schema, Typed, distinct_names
from beam_lp.reconciling.settings import Settings
from beam_lp.reconciling.value_types import ValueType

_Pair = tuple[str | None, str | None]  # A column's name on each side.
_NUMERIC = (*value_types.NUMBERS, value_types.ANY)


def matched(before: Schema, after: Schema, settings: Settings) -> Comparison:
    """Raises ValueError if the settings do not suit the tables."""
    sides = before, after
    if not (before.columns or after.columns):
        keys = [Column(name, value_types.TEXT, (None, None)) for name in settings.primary_key]
        return Comparison(tuple(keys), settings.primary_key)
    pairs = _pairs(list(before.columns), list(after.columns), settings.rename)
    key = tuple(_find(name, pairs, "primary_key") for name in settings.primary_key)
    ignored = [_find(name, pairs, "ignore") for name in settings.ignore]
    if len(set(key)) < len(key):
        raise ParameterError("primary_key names one column twice", "primary_key")
    columns, lacked, retyped, untyped = [], ([], []), {}, set()  # type: ignore[var-annotated]
    for name, pair in pairs.items():
        lacks = [pair[n] is None and _is_closed(sides[n], name in key) for n in (0, 1)]
        if name in key:
            _check_key(name, lacks, sides, ignored)
        if name in ignored:
            continue
        if any(lacks):
            lacked[lacks.index(True)].append(name)
            continue
        first, second = (sides[n].columns.get(pair[n], Typed()) for n in (0, 1))  # type: ignore[arg-type]
        if first.declared and second.declared and first.declared != second.declared:
            retyped[name] = _spelled(first), _spelled(second)
        if (kind := first.joined(second).kind) is None:
            untyped.add(name)
        if kind == value_types.JSON and (before.has_bare_json or after.has_bare_json):
            kind = value_types.LOOSE_JSON
        columns.append(Column(name, value_types.settled(kind, settings.by_value), pair))
    if not columns:
        raise ValueError(
            f"no column is left to compare: the table before has {listed(list(before.columns))}, "
            f"and the table after has {listed(list(after.columns))}. See --rename and --ignore"
        )
    found = Comparison(tuple(columns), key, ignored=tuple(ignored), retyped=retyped)
    found = replace(found, added=tuple(lacked[0]), dropped=tuple(lacked[1]))
    return _with_tolerances(found, pairs, settings.tolerances, untyped)


def _is_closed(side: Schema, is_key: bool) -> bool:
    """A primary key that no row has is a mistake, even where rows may leave out their nulls."""
    return bool(side.columns) and (is_key or not side.is_open)


def _check_key(name: str, lacks: list[bool], sides: Sequence[Schema], ignored: list[str]) -> None:
    if name in ignored:
        raise ParameterError(f"ignore names {show(name)}, which is in the primary key", "ignore")
    if any(lacks):
        side = lacks.index(True)
        raise ParameterError(
            f"primary_key names {show(name)}, which the table {SIDES[side]} lacks; it has "
            f"{listed(list(sides[side].columns))}. See --rename",
            "primary_key",
        )


def _spelled(typed: Typed) -> str:
    return " or ".join(sorted(typed.declared))


def _pairs(before: list[str], after: list[str], rename: Mapping[str, str]) -> dict[str, _Pair]:
    """Every column of either side, by the name that is reported."""
    partners: dict[str, str] = {}
    targets: dict[str, str] = {}
    for old, new in rename.items():
        first, second, target = _renamed(old, new, before, after)
        if first in partners or second in partners.values():
            raise ParameterError(f"rename pairs {show(old)} or {show(new)} twice", "rename")
        partners[first], targets[first] = second, target
    for spell in (str, loose):
        taken = set(partners.values())
        free = {spell(name): name for name in reversed(after) if name not in taken}
        for name in before:
            if name not in partners and spell(name) in free:
                partners[name] = free.pop(spell(name))
    taken = set(partners.values())
    pairs: list[_Pair] = [(name, partners.get(name)) for name in before]
    pairs += [(None, name) for name in after if name not in taken]
    names = [targets.get(name, name) for name in before]
    names += [name for name in after if name not in taken]
    return dict(zip(distinct_names(names), pairs, strict=True))


def _renamed(old: str, new: str, before: list[str], after: list[str]) -> tuple[str, str, str]:
    """A column of each side, and which of the two is `new`. Either may be on either side."""
    for first, second in ((old, new), (new, old)):
        in_before, in_after = places_of(first, before), places_of(second, after)
        if in_before and in_after:
            names = before[in_before[0]], after[in_after[0]]
            return *names, names[first == old]
    raise ParameterError(
        f"rename must pair a column of each table, and {show(old)} and {show(new)} are no such "
        f"pair: the table before has {listed(before)}, and the table after has {listed(after)}",
        "rename",
    )


def _find(name: str, pairs: Mapping[str, _Pair], option: str) -> str:
    """By its reported name, its name on either side, or its number."""
    names = list(pairs)
    for spellings in (names, *[[pair[n] or "\0" for pair in pairs.values()] for n in (0, 1)]):
        if places := places_of(name, spellings):
            return names[places[0]]
    if is_number(name) and int(name) <= len(names):
        return names[int(name) - 1]
    why = f"{option} names {show(name)}, which is no column; there are {listed(names)}"
    raise ParameterError(why, option)


def _with_tolerances(
    found: Comparison,
    pairs: Mapping[str, _Pair],
    given: Mapping[str | None, float],
    untyped: set[str],
) -> Comparison:
    others = {column.name: column.kind for column in found.other_columns}
    numeric = [name for name, kind in others.items() if kind in _NUMERIC or name in untyped]
    steps = dict.fromkeys(numeric, given.get(None, 0.0))
    for written, step in given.items():
        if written is None:
            continue
        name = _find(written, pairs, "tolerance")
        if others.get(name) not in (*_NUMERIC, value_types.TEXT):
            why = "holds no numbers" if name in others else "is a key, or is not compared"
            raise ParameterError(f"tolerance names {show(name)}, which {why}", "tolerance")
        steps[name] = step
    columns = [column._replace(tolerance=steps.get(column.name, 0.0)) for column in found.columns]
    return replace(found, columns=tuple(columns))


def matched_to_stored(
    stored: Comparison, data: Schema, side: int, settings: Settings, were_ignored: set[str]
) -> Comparison:
    """A stored sketch's columns, found on the `side` that is data.

    `were_ignored` has the words for a verdict that the sketch was stored with.
    """
    kinds: dict[str, ValueType] = {column.name: column.kind for column in stored.columns}
    pairs = _pairs(list(kinds), list(data.columns), settings.rename)
    check_suits_stored(stored, settings, pairs)
    ignored = [_find(name, pairs, "ignore") for name in settings.ignore]
    columns, others = [], []
    for reported, (name, in_data) in pairs.items():
        if name is None:
            outer = itertools.accumulate(reported.split("."), "{}.{}".format)
            if reported not in ignored and were_ignored.isdisjoint(map(remarks.ignored, outer)):
                others.append(reported)
        elif in_data is None and _is_closed(data, name in stored.primary_key):
            raise ValueError(
                f"the stored sketch covers the column {show(name)}, which the data lacks; it has "
                f"{listed(list(data.columns))}. If the column has another name there, give --rename"
            )
        else:
            columns.append(Column(name, kinds[name], (name, in_data) if side else (in_data, name)))
    order = {name: place for place, name in enumerate(data.columns)}
    columns.sort(key=lambda column: order.get(column.names[side], len(order)))  # type: ignore[arg-type]
    found = replace(stored, columns=tuple(columns), ignored=tuple(ignored))
    return replace(found, added=tuple(others)) if side else replace(found, dropped=tuple(others))


def check_suits_stored(
    stored: Comparison, settings: Settings, pairs: Mapping[str, _Pair] | None = None
) -> None:
    """Raises ValueError for a setting that would need a stored sketch's cells."""
    if pairs is None:
        pairs = {column.name: (column.name, None) for column in stored.columns}
    fixed = "and a stored sketch cannot be changed"
    key = [pairs[_find(name, pairs, "primary_key")][0] for name in settings.primary_key]
    if key and set(key) != set(stored.primary_key):
        why = f"primary_key was {listed(stored.primary_key)}, {fixed}: leave it out"
        raise ParameterError(why, "primary_key")
    covered = [name or "\0" for pair in pairs.values() if pair[0] is not None for name in pair]
    for name in settings.ignore:
        if places_of(name, covered):
            why = f"ignore did not name {show(name)} when the sketch was made, {fixed}"
            raise ParameterError(why, "ignore")
    if settings.by_value and any(column.kind == value_types.TEXT for column in stored.columns):
        raise ParameterError(f"by_value was not given for the sketch, {fixed}", "by_value")
    if any(settings.tolerances.values()):
        raise ParameterError("tolerance needs the cells of both tables, not a sketch", "tolerance")
