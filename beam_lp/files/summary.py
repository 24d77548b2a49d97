"""What took no part in a result, and what else the user should know of how the files were read."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from beam_lp.files.formats.source import Source
from beam_lp.files.parsing import blanks
from beam_lp.files.parsing.columns import listed
from beam_lp.files.request import Request

LOOKALIKES = (
    "some keys differ only in spaces, or in how their accents are composed: --clean-keys joins them"
)
_MOST_NAMED = 5

# By the name of a count, a note and words for a verdict. The words have no count in them, since a
# stored sketch keeps them, and its bytes must not depend on how its input was split.
_COUNTED = {
    "skipped": (
        "rows skipped because they have no amount: {count:,}",
        "rows with no amount were left out",
    ),
    "empty": ("rows left out because every cell is empty: {count:,}", "empty rows were left out"),
    "rounded": (
        "amounts rounded to --decimals={decimals} places: {count:,}",
        "amounts were read at {decimals} decimals (raise --decimals to keep more)",
    ),
    "bad": ("bad rows left out: {count:,}. They are in {bad_rows}", "bad rows were left out"),
    "total": (
        "files whose last row looks like a total: {count:,}. It was counted like any other",
        None,
    ),
    "lookalikes": (LOOKALIKES, None),
    "folders": (None, "folder names that disagree with a column of the same name were ignored"),
    "hidden fields": (None, "of two JSON fields with one name, only the last was read"),
}


def notes_of(counts: Mapping[str, int], decimals: int, bad_rows: str | None = None) -> list[str]:
    """What the counts of a reading's blocks have to say."""
    return [
        note.format(count=counts[name], decimals=decimals, bad_rows=bad_rows)
        for name, (note, _) in _COUNTED.items()
        if note and counts.get(name)
    ]


@dataclass
class Omissions:
    """What a reading left out. A stored sketch keeps this.

    Attributes:
        phrases: Words for a verdict.
        unused: Columns that were neither key nor amount.
        blanks: By place in a whole row, the blanks that were found there and read as one.
    """

    phrases: set[str] = field(default_factory=set)
    unused: set[str] = field(default_factory=set)
    blanks: set[tuple[int, str]] = field(default_factory=set)

    @classmethod
    def of(cls, sources: Iterable[Source], counts: Counter[str], request: Request) -> "Omissions":
        found = cls()
        for source in sources:
            found.phrases.update(source.left_out)
            found.unused.update(source.projection.unused)
        for name, (_, phrase) in _COUNTED.items():
            if phrase and counts[name]:
                found.phrases.add(phrase.format(decimals=request.decimals))
        if counts["other fields"]:
            found.unused.add(_LATER_FIELDS)
        if request.options.clean_keys:
            found.phrases.add("spaces and the composition of accents were ignored (--clean-keys)")
        for name in +counts:
            match name.split(" ", 2):
                case ["blank", place, kind] if kind not in request.kept_apart:
                    found.blanks.add((int(place), kind))
        return found

    def __or__(self, other: "Omissions") -> "Omissions":
        return Omissions(
            self.phrases | other.phrases, self.unused | other.unused, self.blanks | other.blanks
        )

    def in_words(self, is_whole_row: bool, has_amounts: bool, compares: bool) -> list[str]:
        """For a verdict. Only a comparison suggests that columns besides the key took part."""
        words = sorted(self.phrases)
        if len({place for place, _ in self.blanks}) < len(self.blanks):
            words.append(f"{blanks.NULL}, {blanks.EMPTY} and {blanks.NAN} were not told apart")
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
    parts = [f"the column{'s' * (len(names) > 1)} {listed(names, _MOST_NAMED)}"] if names else []
    parts += ["an unnamed column or index"] * ("" in unused)
    parts += ["the other fields of later rows"] * (_LATER_FIELDS in unused)
    is_plural = len(unused) > 1 or _LATER_FIELDS in unused
    return " and ".join(parts) + (" were" if is_plural else " was")


@dataclass
class ReadSummary:
    """The outcome of a command's reading.

    Attributes:
        counts: For each input, those of its blocks.
    """

    notes: list[str]
    omissions: Omissions
    counts: Sequence[Counter[str]]

    @property
    def rows(self) -> list[int]:
        """For each input, the rows that gave an update."""
        return [own["rows"] for own in self.counts]


def with_left_out(result: dict[str, Any], left_out: list[str]) -> dict[str, Any]:
    """A result for printing, which says what was left out if anything was."""
    return result | {"left_out": left_out} if left_out else result
