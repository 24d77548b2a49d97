"""What was left out of a result, and what else the user should know of how the files were read."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from beam_lp.core.names import listed
from beam_lp.files.formats.source import Source
from beam_lp.files.request import Request
from beam_lp.reconciling import remarks

LOOKALIKES = (
    "some keys differ only in spaces, or in how their accents are composed: --clean-keys joins them"
)
WHERE = "the only rows read were those where "
_MOST_NAMED = 5

# By the name of a count, its note.
_NOTES = {
    "skipped": "rows skipped because they have no amount: {count:,}",
    "not compared": "rows left out because a cell that --where compares is missing: {count:,}",
    "words for null": (
        "cells like NA that --where took for null: {count:,}. COLUMN='' tests for empty ones"
    ),
    "padded": (
        "cells that differ from a value of --where only in spaces: {count:,}. "
        "--clean-keys trims them"
    ),
    "empty": "rows left out because every cell is empty: {count:,}",
    "rounded": "amounts rounded to --decimals={decimals} places: {count:,}",
    "bad": "bad rows left out: {count:,}. They are in {bad_rows}",
    "total": "files whose last row looks like a total: {count:,}. It was counted like any other",
    "lookalikes": LOOKALIKES,
}
# By the name of a count, its words for a verdict. They have no number in them, since a stored
# sketch keeps them, and its bytes must not depend on how its input was split.
_PHRASES = {
    "skipped": "rows with no amount were left out",
    "empty": "empty rows were left out",
    "rounded": "amounts were read at {decimals} decimals (raise --decimals to keep more)",
    "bad": "bad rows were left out",
    "folders": "folder names that disagree with a column of the same name were ignored",
    "hidden fields": "of two JSON fields with one name, only the last was read",
    "null parts": "a null in a key was read as empty text",
}


def notes_of(counts: Mapping[str, int], decimals: int, bad_rows: str | None = None) -> list[str]:
    """The notes for the user that the batches' counts call for."""
    given = {"decimals": decimals, "bad_rows": bad_rows}
    notes = [
        _NOTES[name].format(count=counts[name], **given) for name in _NOTES if counts.get(name)
    ]
    if counts.get("filtered") and not (counts.get("rows") or counts.get("skipped")):
        notes.append(f"none of the {counts['filtered']:,} rows meets --where")
    return notes


def remark_counts(seen: Iterable[tuple[str, str]], ranks: Mapping[str, int]) -> Counter[str]:
    """A `RowHasher`'s remarks, as a batch's counts."""
    return Counter(
        f"blank {ranks[column]} {remark}"
        if remark in remarks.BLANKS
        else f"remark {json.dumps([column, remark])}"
        for column, remark in seen
    )


def where_phrase(request: Request) -> str:
    return WHERE + " and ".join(sorted(map(str, request.where)))


@dataclass
class Omissions:
    """What was left out in reading the files. A stored sketch keeps this.

    Attributes:
        phrases: Words for a verdict.
        unused: Columns that were neither key nor amount.
        blanks: By place in a whole row, the blanks that were found there and read as one.
        cell_rules: (column, remark) for each rule that may have made two different cells equal.
    """

    phrases: set[str] = field(default_factory=set)
    unused: set[str] = field(default_factory=set)
    blanks: set[tuple[int, str]] = field(default_factory=set)
    cell_rules: set[tuple[str, str]] = field(default_factory=set)

    @classmethod
    def of(cls, sources: Iterable[Source], counts: Counter[str], request: Request) -> "Omissions":
        found = cls()
        for source in sources:
            found.phrases.update(source.left_out)
            found.unused.update(source.projection.unused)
        for name, phrase in _PHRASES.items():
            if counts[name]:
                found.phrases.add(phrase.format(decimals=request.decimals))
        if counts["other fields"]:
            found.unused.add(_LATER_FIELDS)
        if request.where:
            found.phrases.add(where_phrase(request))
        if request.options.clean_keys:
            found.phrases.add("spaces and the composition of accents were ignored (--clean-keys)")
        for name in +counts:
            match name.split(" ", 2):
                case ["blank", place, kind]:
                    found.blanks.add((int(place), kind))
                case ["remark", *_]:
                    column, remark = json.loads(name.removeprefix("remark "))
                    found.cell_rules.add((column, remark))
        return found

    def __or__(self, other: "Omissions") -> "Omissions":
        return Omissions(
            self.phrases | other.phrases,
            self.unused | other.unused,
            self.blanks | other.blanks,
            self.cell_rules | other.cell_rules,
        )

    def in_words(self, is_whole_row: bool, has_amounts: bool, compares: bool) -> list[str]:
        """For a verdict. Unused columns are named for whole rows, or if the command compares."""
        words = sorted(self.phrases | remarks.phrases(self.cell_rules))
        if len({place for place, _ in self.blanks}) < len(self.blanks):
            words.append(f"{remarks.NULL}, {remarks.EMPTY} and {remarks.NAN} were not told apart")
        if self.unused and is_whole_row:
            words.append(f"{_columns(self.unused)} left out (see --index and --partitions)")
        elif self.unused and compares:
            counted = "" if has_amounts else "only the rows of each key were counted, and "
            advice = "without --key, whole rows are compared"
            words.append(f"{counted}{_columns(self.unused)} not compared ({advice})")
        return words


_LATER_FIELDS = "\0"  # In place of the names of JSON fields that the first rows lack.


def _columns(unused: set[str]) -> str:
    names = sorted(unused - {"", _LATER_FIELDS})
    noun = "columns" if len(names) > 1 else "column"
    parts = [f"the {noun} {listed(names, _MOST_NAMED)}"] if names else []
    if "" in unused:
        parts.append("an unnamed column or index")
    if _LATER_FIELDS in unused:
        parts.append("the other fields of later rows")
    is_plural = len(unused) > 1 or _LATER_FIELDS in unused
    return " and ".join(parts) + (" were" if is_plural else " was")


@dataclass
class ReadSummary:
    """What a command learned from reading its files.

    Attributes:
        counts: For each input, the sum of its batches' counts.
    """

    notes: list[str]
    omissions: Omissions
    counts: Sequence[Counter[str]]

    @property
    def rows(self) -> list[int]:
        """For each input, the rows that gave an update."""
        return [counts["rows"] for counts in self.counts]


def with_left_out(result: dict[str, Any], left_out: list[str]) -> dict[str, Any]:
    """A result for printing, which says what was left out if anything was."""
    return result | {"left_out": left_out} if left_out else result
