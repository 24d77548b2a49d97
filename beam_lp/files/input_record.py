"""How a stored sketch's input was read. The command keeps this in the file.

See docs/reference/format.md.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from beam_lp.core.errors import FormatError, show
from beam_lp.core.names import is_number, listed, loose, places_of
from beam_lp.files.formats.csv_files import CsvSource
from beam_lp.files.formats.line_files import LineSource
from beam_lp.files.inputs import Inputs
from beam_lp.files.request import FIRST_RULES, RULES, FileOptions
from beam_lp.files.summary import Omissions, ReadSummary
from beam_lp.reconciling import remarks

# These decide what a key is. The other options only say how one file is written.
KEY_OPTIONS = ("words", "clean_keys", "partitions", "index")
TABLE = "table"
_MAX_BYTES = 60_000  # A header has 65,535, and the parameters need some.
_MOST_KEPT = 20  # Of the unused columns, if the record would be too long.


@dataclass(frozen=True)
class InputRecord:
    """The columns, options and rules by which cells became a sketch's keys.

    Attributes:
        keys: "columns", "rows", "lines" or "table"; or None if there was no row to tell by.
        columns: The key's, a table's primary key, or those of a whole row in order. Empty if
            they are not known.
        digest: Stands for `columns` if they are too many to store.
        options: Those of `FileOptions` that were given.
        new_rules: What was read in a way that the first rules lack.
        currency: The sign that the amounts had, if any.
    """

    rules: int
    keys: str | None
    columns: tuple[str, ...]
    delta: str | None
    options: dict[str, Any] = field(default_factory=dict)
    new_rules: frozenset[str] = frozenset()
    omissions: Omissions = field(default_factory=Omissions)
    digest: str | None = None
    currency: str = ""

    @classmethod
    def of(
        cls, inputs: Inputs, options: FileOptions, summary: ReadSummary | None = None
    ) -> "InputRecord":
        """`options` are as the user gave them. There is a summary once the files are read."""
        request, sources = inputs.request, [source for _, source in inputs.sources]
        keys, names, delta = None, inputs.key_names() or request.key or (), request.delta
        if request.key is not None:
            keys = "columns"
        elif sources:
            keys = "lines" if isinstance(sources[0], LineSource) else "rows"
        if sources and delta is not None:
            delta = sources[0].names[len(names)]
        new_rules = {rule for source in sources for rule in source.new_rules}
        if keys == "rows" and any(source.projection.constants for source in sources):
            new_rules.add("partition folders")
        if summary and any(counts["distant times"] for counts in summary.counts):
            new_rules.add("INT96 times outside the years 1677 to 2262")
        if summary and any(counts["null parts"] for counts in summary.counts):
            new_rules.add("a null in a key of several columns")
        given = options.given()
        delimiters = {each.delimiter_option for each in sources if isinstance(each, CsvSource)}
        if given.keys() - set(KEY_OPTIONS) and len(delimiters) == 1 and None not in delimiters:
            # Then the options are not tried on a file that is plainly written in another way.
            given["delimiter"] = delimiters.pop()
        unused = {name for source in sources for name in source.projection.unused}
        omissions = summary.omissions if summary else Omissions(unused=unused)
        currency = max((source.decimal_mark.currency for source in sources), default="")
        read_as = request.rules, keys, names, delta
        return cls(*read_as, given, frozenset(new_rules), omissions, currency=currency)

    def of_table(self, primary_key: tuple[str, ...], ignored: Iterable[str] = ()) -> "InputRecord":
        """The same for a `TableSketch`. The first rules made none."""
        omissions = self.omissions | Omissions(set(map(remarks.ignored, ignored)))
        record = replace(self, keys=TABLE, columns=primary_key, new_rules=frozenset())
        return replace(record, rules=max(self.rules, FIRST_RULES + 1), omissions=omissions)

    @classmethod
    def for_table(cls, primary_key: tuple[str, ...], stored: "InputRecord | None") -> "InputRecord":
        """That of a stored `TableSketch`, which has none of its own if a program made it."""
        return (stored or cls(RULES, TABLE, primary_key, None)).of_table(primary_key)

    def to_json(self) -> dict[str, object]:
        fields: dict[str, object] = {
            "rules": self.rules,
            "keys": self.keys,
            "columns": list(self.columns),
            "delta": self.delta,
            "options": self.options,
            "new_rules": sorted(self.new_rules),
            "left_out": sorted(self.omissions.phrases),
            "unused": sorted(self.omissions.unused),
            "blanks": sorted(map(list, self.omissions.blanks)),
            "digest": self.digest,
        }
        if self.currency:
            fields["currency"] = self.currency
        if self.omissions.cell_rules:
            fields["cell_rules"] = sorted(map(list, self.omissions.cell_rules))
        if len(json.dumps(fields)) > _MAX_BYTES:
            kinds = sorted({kind for _, kind in self.omissions.blanks})
            fields |= {"unused": sorted(self.omissions.unused)[:_MOST_KEPT]}
            fields |= {"blanks": [[0, kind] for kind in kinds]}
        if len(json.dumps(fields)) > _MAX_BYTES:
            fields |= {"columns": [], "digest": self._digest()}
        return fields

    @classmethod
    def from_json(cls, fields: Any) -> "InputRecord":
        """Raises FormatError unless this release could have written it."""
        try:
            if fields["rules"] > RULES:
                raise FormatError("its input was read by newer rules: upgrade beam-lp")
            FileOptions(**fields["options"])
            texts = [
                *fields["columns"],
                *fields["new_rules"],
                *fields["left_out"],
                *fields["unused"],
                currency := fields.get("currency", ""),
            ]
            if not all(isinstance(text, str) for text in [*texts, fields["delta"] or ""]):
                raise TypeError
            blanks = {(int(place), str(kind)) for place, kind in fields["blanks"]}
            rules = {(str(name), str(remark)) for name, remark in fields.get("cell_rules", ())}
            omissions = Omissions(set(fields["left_out"]), set(fields["unused"]), blanks, rules)
            read_as = fields["rules"], fields["keys"], tuple(fields["columns"]), fields["delta"]
            new_rules = frozenset(fields["new_rules"])
            return cls(
                *read_as, fields["options"], new_rules, omissions, fields["digest"], currency
            )
        except FormatError:
            raise
        except (KeyError, TypeError, ValueError):
            raise FormatError(
                "the record of its input is damaged, or needs a newer beam-lp"
            ) from None

    def option(self, name: str) -> Any:
        return self.options.get(name, getattr(FileOptions, name))

    def describe(self) -> str:
        """What the key and the amount are, for a message."""
        names = f" {listed(self.columns, 10)}" if self.columns else ""
        cleaned = " with --clean-keys" if self.option("clean_keys") else ""
        if self.keys == TABLE:
            return f"the primary key{names}{cleaned}"
        key = {
            "columns": f"the key{names}",
            "rows": f"whole rows of{names}" if names else "whole rows",
            "lines": "words" if self.option("words") else "lines",
        }.get(self.keys or "", "no rows")
        amount = "no amount" if self.delta is None else f"the amount {show(self.delta)}"
        return f"{key}{cleaned} and {amount}"

    def left_out(self, compares: bool) -> list[str]:
        return self.omissions.in_words(self.keys != "columns", self.delta is not None, compares)

    def _digest(self) -> str | None:
        if not self.columns:
            return self.digest
        return hashlib.sha256(json.dumps([*map(loose, self.columns)]).encode()).hexdigest()

    def _has(self, name: str) -> bool:
        amount = [self.delta] if self.delta else []
        return bool(places_of(name, [*self.columns, *self.omissions.unused, *amount]))


class Comparison(NamedTuple):
    """How two records differ. A column that has another name in another file is no conflict."""

    keys_conflict: bool = False
    amounts_conflict: bool = False
    is_renamed: bool = False


def compare(first: InputRecord, second: InputRecord) -> Comparison:
    if first.keys is None or second.keys is None:
        return Comparison()
    if (
        (first.keys == "lines") != (second.keys == "lines")
        or (first.delta is None) != (second.delta is None)
        or any(first.option(name) != second.option(name) for name in ("words", "clean_keys"))
    ):
        return Comparison(keys_conflict=True)
    if first.digest or second.digest:
        return Comparison(keys_conflict=first._digest() != second._digest())
    if len(first.columns) != len(second.columns):
        return Comparison(keys_conflict=True)

    def differ(one: str, other: str) -> bool:
        is_alike = loose(one) == loose(other)
        return not is_alike and is_number(one) == is_number(other)

    def conflict(one: str, other: str) -> bool:
        """Whether a file had the other's column, and another one was read in its place."""
        return differ(one, other) and (second._has(one) or first._has(other))

    keys = list(zip(first.columns, second.columns, strict=True))
    amounts = first.delta or "", second.delta or ""
    return Comparison(
        keys_conflict=any(conflict(*pair) for pair in keys),
        amounts_conflict=conflict(*amounts),
        is_renamed=any(differ(*pair) for pair in [*keys, amounts]),
    )


def rules_conflict(first: InputRecord | None, second: InputRecord | None) -> frozenset[str]:
    """What one read by newer rules than the other had. No record means the first rules."""
    for older, newer in ((first, second), (second, first)):
        if newer and newer.rules > (older.rules if older else FIRST_RULES):
            return newer.new_rules
    return frozenset()


def joined(first: InputRecord | None, second: InputRecord | None) -> InputRecord | None:
    """The record of the sum of two sketches."""
    if first is None or second is None:
        only = first or second
        return only if only is None or only.new_rules else replace(only, rules=FIRST_RULES)
    omissions, new_rules = first.omissions | second.omissions, first.new_rules | second.new_rules
    if first.keys is None or second.keys is None:
        return replace(second if first.keys is None else first, omissions=omissions)
    options = {
        name: value
        for name, value in first.options.items()
        if name in KEY_OPTIONS or second.option(name) == value
    }
    rules = (max if new_rules else min)(first.rules, second.rules)
    first = replace(first, currency=first.currency or second.currency)
    return replace(first, rules=rules, options=options, new_rules=new_rules, omissions=omissions)
