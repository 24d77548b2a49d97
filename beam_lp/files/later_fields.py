"""JSON fields that the first rows lack. Whole rows are read again with them, as null there."""

import json
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from beam_lp.core.names import places_of
from beam_lp.files.errors import InputError
from beam_lp.files.formats.source import FieldPath
from beam_lp.files.request import Request

MOST_FIELDS = 10_000

_COUNT = "field "


class NewFieldsError(Exception):
    """A file's first rows have fields that an earlier file's lack. `Inputs` deals with it."""

    def __init__(self, paths: set[FieldPath]) -> None:
        super().__init__()
        self.paths = paths


def as_counts(paths: Iterable[FieldPath]) -> Counter[str]:
    return Counter(_COUNT + json.dumps(path) for path in paths)


def in_counts(counts: Mapping[str, int]) -> set[FieldPath]:
    names = [name.removeprefix(_COUNT) for name in counts if name.startswith(_COUNT)]
    return {tuple(json.loads(name)) for name in names}


def completed(paths: list[FieldPath], request: Request) -> list[FieldPath]:
    """The fields of a file's first rows, and then the others that are known."""
    later = {_cut(path, request.unflattened) for path in request.later_fields or ()}
    if request.row is not None:
        expected = [*request.row, *request.extras]
        outer = {name.rpartition(".")[0] for name in request.row}
        new = {path for path in set(paths) - later if not places_of(".".join(path), expected)}
        if new := {path for path in new if ".".join(path) not in outer}:
            raise NewFieldsError(new)
    names = set(map(".".join, paths))
    others = {".".join(path): path for path in sorted(later)}
    return paths + [path for name, path in others.items() if name not in names]


def _cut(path: FieldPath, unflattened: Collection[str]) -> FieldPath:
    starts = (path[:depth] for depth in range(1, len(path)))
    return next((start for start in starts if ".".join(start) in unflattened), path)


def widened(request: Request, paths: set[FieldPath], were_read: bool) -> Request:
    """The request with further fields.

    A field that reading finds a second time is an object in other rows, and becomes one column.
    """
    before = request.later_fields or frozenset()
    again = set(map(".".join, paths & before)) if were_read else set()
    if len(before | paths) > MOST_FIELDS or (paths <= before and again <= request.unflattened):
        raise InputError("its rows have too many different fields for whole rows: give --key")
    return replace(request, later_fields=before | paths, unflattened=request.unflattened | again)
