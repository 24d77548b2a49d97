"""The columns of two sides' files, matched for a comparison by value."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from beam_lp.files.changelogs.feed_files import check_kinds
from beam_lp.files.compared_rows import SideReader
from beam_lp.files.formats.json_files import JsonSource
from beam_lp.files.formats.line_files import LineSource
from beam_lp.files.inputs import Inputs
from beam_lp.reconciling import matching, value_types
from beam_lp.reconciling.comparison import EMPTY_STRUCT, Column, Comparison
from beam_lp.reconciling.schemas import Schema, Typed, distinct_names
from beam_lp.reconciling.settings import Settings


def has_lines(*sides: Inputs) -> bool:
    return any(isinstance(source, LineSource) for side in sides for _, source in side.sources)


def schema_of(inputs: Inputs, names: Sequence[str] = ()) -> Schema:
    """The columns of its key or whole row, under their own names unless others are given."""
    names, schema = distinct_names(names or inputs.key_names()), Schema(is_open=not inputs.sources)
    for _, source in inputs.sources:
        columns = dict(zip(names, map(Typed.of, source.types), strict=False))
        is_json = isinstance(source, JsonSource)
        schema |= Schema(columns, is_open=is_json, has_bare_json=is_json)
    return schema


def compare_keys(before: Inputs, after: Inputs, by_value: bool, seed: int) -> Comparison | None:
    """For the columns of --key, which are paired by place. None if their text will do."""
    names = before.key_names() or after.key_names()
    schemas = schema_of(before, names), schema_of(after, names)
    if not names:
        return None
    found = matching.matched(*schemas, Settings(by_value=by_value))
    if any(isinstance(column.kind, tuple) for column in found.columns):
        return None
    columns = []
    for place, column in enumerate(found.columns):
        spelled = [(distinct_names(side.key_names()) or names)[place] for side in (before, after)]
        columns.append(column._replace(names=(spelled[0], spelled[1])))
    declared = [_declared(side) for side in (before, after)]
    is_mixed = any(
        column.kind != value_types.TEXT
        and len({each[place] for side in declared for each in side}) > 1
        for place, column in enumerate(columns)
    )
    return replace(found, columns=tuple(columns), seed=seed) if by_value or is_mixed else None


def _declared(inputs: Inputs) -> list[list[frozenset[str]]]:
    return [[Typed.of(kind).declared for kind in source.types] for _, source in inputs.sources]


def compare_tables(before: Inputs, after: Inputs, settings: Settings, seed: int) -> Comparison:
    """For whole rows of two sides of data. It may plan them anew."""
    sides = before, after
    _unflatten(sides, _named_by(settings))
    schemas = schema_of(before), schema_of(after)
    found = matching.matched(*schemas, _with_fields(settings, schemas))
    sources = [source for side in sides for _, source in side.sources]
    if not sources:
        return replace(found, seed=seed)
    apart = [*found.added, *found.dropped, *found.ignored]
    structs = [
        Column(name, EMPTY_STRUCT, (name, name))
        for name in sorted(set.intersection(*[set(source.structs) for source in sources]))
        if name not in found.ranks and not _fields_of(name, apart)
    ]
    kept_apart = frozenset.intersection(*[source.blanks for source in sources])
    return replace(found, columns=(*found.columns, *structs), seed=seed, kept_apart=kept_apart)


def compare_to_itself(table: Inputs, settings: Settings, seed: int) -> Comparison:
    """For a sketch that is to be stored.

    A struct is one column there unless a flag names its fields, since a later export may have it
    as one cell of text.
    """
    named = [*_named_by(settings), *settings.ignore]
    structs = {name for _, source in table.sources for name in source.structs}
    _unflatten([table], [*_named_by(settings), *[n for n in structs if not _fields_of(n, named)]])
    schema = schema_of(table)
    return replace(matching.matched(schema, schema, _with_fields(settings, [schema])), seed=seed)


def compare_to_stored(
    stored: Comparison, data: Inputs, side: int, settings: Settings, phrases: set[str]
) -> Comparison:
    """`phrases` are the words for a verdict that the sketch was stored with."""
    _unflatten([data], [*_named_by(settings), *stored.ranks])
    check_kinds(data, {column.name: column.kind for column in stored.columns})
    schema = schema_of(data)
    return matching.matched_to_stored(
        stored, schema, side, _with_fields(settings, [schema]), phrases
    )


def reader_of(inputs: Inputs, comparison: Comparison, side: int) -> SideReader:
    names = {name: place for place, name in enumerate(distinct_names(inputs.key_names()))}
    places: dict[str, int | str] = {}
    for column in comparison.columns:
        if (name := column.names[side]) in names:
            places[column.name] = names[name]
        elif column.kind == EMPTY_STRUCT:
            places[column.name] = column.name
    return SideReader(comparison, places)


def _named_by(settings: Settings) -> list[str]:
    return [*settings.primary_key, *settings.rename, *settings.rename.values()]


def _fields_of(name: str, names: Iterable[str]) -> list[str]:
    return [other for other in names if other.startswith(f"{name}.")]


def _with_fields(settings: Settings, schemas: Iterable[Schema]) -> Settings:
    """To ignore a struct is to ignore its fields."""
    names = list(dict.fromkeys(name for schema in schemas for name in schema.columns))
    ignored = []
    for name in settings.ignore:
        fields = _fields_of(name, names)
        ignored += fields if fields and name not in names else [name]
    return replace(settings, ignore=tuple(ignored))


def _unflatten(sides: Sequence[Inputs], named: Iterable[str]) -> None:
    """A struct or an object is one column if it is `named`, or if any file has it as one."""
    schemas = [schema_of(side) for side in sides]
    names = {name for schema in schemas for name in schema.columns}
    outer = {name[:end] for name in names for end, letter in enumerate(name) if letter == "."}
    whole = outer & {*names, *named}
    if any(schema.has_bare_json for schema in schemas):  # There, an empty object has no field.
        typed = [pair for schema in schemas for pair in schema.columns.items()]
        whole |= {name for name, each in typed if value_types.may_be_object(each.kind)}
    for side in sides:
        if side.sources and not whole <= side.request.unflattened:
            side.replan(replace(side.request, unflattened=side.request.unflattened | whole))
