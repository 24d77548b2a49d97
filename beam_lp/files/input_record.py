"""How a stored sketch's input was read. The command keeps this in the file: see docs/format.md."""

import dataclasses
import hashlib
import json
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from beam_lp.core.errors import FormatError, show
from beam_lp.files.formats.csv_files import CsvSource
from beam_lp.files.formats.line_files import LineSource
from beam_lp.files.inputs import Inputs
from beam_lp.files.parsing import columns
from beam_lp.files.request import FIRST_RULES, RULES, FileOptions
from beam_lp.files.summary import Omissions, ReadSummary

# These decide what a key is. The other options only say how one file is written.
KEY_OPTIONS = ("words", "clean_keys", "partitions", "index")
_MAX_BYTES = 60_000  # A header has 65,535, and the parameters need some.
_MOST_KEPT = 20  # Of the unused columns, if the record would be too long.


@dataclass(frozen=True)
class InputRecord:
    """The columns, options and rules by which cells became a sketch's keys.

    Attributes:
        keys: "columns", "rows" or "lines"; or None if there was no row to tell by.
        columns: The key's, or those of a whole row in order. Empty if they are not known.
        digest: Stands for `columns` if they are too many to store.
        options: Those of `FileOptions` that were given.
        new_rules: What was read in a way that the first rules lack.
    """

    rules: int
    keys: str | None
    columns: tuple[str, ...]
    delta: str | None
    options: dict[str, Any] = field(default_factory=dict)
    new_rules: frozenset[str] = frozenset()
    omissions: Omissions = field(default_factory=Omissions)
    digest: str | None = None

    @classmethod
    def of(
        cls, planned: Inputs, options: FileOptions, account: ReadSummary | None = None
    ) -> "InputRecord":
        """`options` are as the user gave them. The account is known once the files are read."""
        request, sources = planned.request, [source for _, source in planned.sources]
        keys, names, delta = None, planned.key_names() or request.key or (), request.delta
        if request.key is not None:
            keys = "columns"
        elif sources:
            keys = "lines" if isinstance(sources[0], LineSource) else "rows"
        if sources and delta is not None:
            delta = sources[0].names[len(names)]
        new_rules = {rule for source in sources for rule in source.new_rules}
        if keys == "rows" and any(source.projection.constants for source in sources):
            new_rules.add("partition folders")
        if account and any(own["distant times"] for own in account.counts):
            new_rules.add("INT96 times outside the years 1677 to 2262")
        given = {
            name: value
            for name, value in dataclasses.asdict(options).items()
            if value != getattr(FileOptions, name)
        }
        delimiters = {own.delimiter for own in sources if isinstance(own, CsvSource)}
        if given.keys() - set(KEY_OPTIONS) and len(delimiters) == 1:
            # Then the options are not tried on a file that is plainly written in another way.
            given["delimiter"] = chr(delimiters.pop())
        omissions = (
            account.omissions
            if account
            else Omissions(unused={name for source in sources for name in source.projection.unused})
        )
        return cls(request.rules, keys, names, delta, given, frozenset(new_rules), omissions)

    def to_json(self) -> dict[str, Any]:
        own = {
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
        if len(json.dumps(own)) > _MAX_BYTES:
            kinds = sorted({kind for _, kind in self.omissions.blanks})
            own |= {"unused": sorted(self.omissions.unused)[:_MOST_KEPT]}
            own |= {"blanks": [[0, kind] for kind in kinds]}
        if len(json.dumps(own)) > _MAX_BYTES:
            own |= {"columns": [], "digest": self._digest()}
        return own

    @classmethod
    def from_json(cls, own: Any) -> "InputRecord":
        """Raises FormatError unless this release could have written it."""
        try:
            if own["rules"] > RULES:
                raise FormatError("its input was read by newer rules: upgrade beam-lp")
            FileOptions(**own["options"])
            texts = [*own["columns"], *own["new_rules"], *own["left_out"], *own["unused"]]
            if not all(isinstance(text, str) for text in [*texts, own["delta"] or ""]):
                raise TypeError
            blanks = {(int(place), str(kind)) for place, kind in own["blanks"]}
            omissions = Omissions(set(own["left_out"]), set(own["unused"]), blanks)
            known = own["rules"], own["keys"], tuple(own["columns"]), own["delta"], own["options"]
            return cls(*known, frozenset(own["new_rules"]), omissions, own["digest"])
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
        names = f" {columns.listed(self.columns, 10)}" if self.columns else ""
        key = {
            "columns": f"the key{names}",
            "rows": f"whole rows{names and ' of' + names}",
            "lines": "words" if self.option("words") else "lines",
        }.get(self.keys or "", "no rows")
        cleaned = " with --clean-keys" * self.option("clean_keys")
        return (
            key
            + cleaned
            + (" and no amount" if self.delta is None else f" and the amount {show(self.delta)}")
        )

    def left_out(self, compares: bool) -> list[str]:
        return self.omissions.in_words(self.keys != "columns", self.delta is not None, compares)

    def _digest(self) -> str | None:
        if not self.columns:
            return self.digest
        return hashlib.sha256(json.dumps([*map(columns.loose, self.columns)]).encode()).hexdigest()

    def _has(self, name: str) -> bool:
        known = [*self.columns, *self.omissions.unused, *[self.delta or ""] * bool(self.delta)]
        return bool(columns.places_of(name, known))


class Comparison(NamedTuple):
    """How two readings differ. A column that has another name in another file is no conflict."""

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
        is_alike = columns.loose(one) == columns.loose(other)
        return not is_alike and columns.is_number(one) == columns.is_number(other)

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
    """What one of them read by rules that the other, which may have no record, was made without."""
    for older, newer in ((first, second), (second, first)):
        if newer and newer.rules > (older.rules if older else FIRST_RULES):
            return newer.new_rules
    return frozenset()


def joined(first: InputRecord | None, second: InputRecord | None) -> InputRecord | None:
    """The record of the sum of two sketches."""
    if first is None or second is None:
        known = first or second
        return known if known is None or known.new_rules else replace(known, rules=FIRST_RULES)
    omissions, new_rules = first.omissions | second.omissions, first.new_rules | second.new_rules
    if first.keys is None or second.keys is None:
        return replace(second if first.keys is None else first, omissions=omissions)
    options = {
        name: value
        for name, value in first.options.items()
        if name in KEY_OPTIONS or second.option(name) == value
    }
    rules = (max if new_rules else min)(first.rules, second.rules)
    return replace(first, rules=rules, options=options, new_rules=new_rules, omissions=omissions)
