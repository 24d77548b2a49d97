"""Following a stored sketch's record of how its input was read, and refusing what conflicts.

With no flags, data is read by the recorded columns, in any order, and recorded options such as
`--decimal-mark` are tried first. If `--key` and `--delta` are given in full, they are checked
against the record, and the files are taken as the flags describe them.

It is refused if a flag names another column than the record and a file has both, or if the number
of key columns, `--words` or `--clean-keys` differs. So is a `diff` or `merge` of two
sketches that differ in that way. With `--force` the command continues, and the verdict says so. A
renamed column, or another column of amounts, gets only a note.

A sketch that Python or release 1.0.0 wrote has no record. Give the same `--key` and `--delta` as
when it was made. The data is then read by the rules of 1.0.0.

Beside a stored sketch, data must have the same `--where`. Two stored sketches may have different
ones, and the verdict then names both.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from beam_lp.cli.options import flag_of
from beam_lp.files.input_record import KEY_OPTIONS, InputRecord, compare, rules_conflict
from beam_lp.files.request import FIRST_RULES, Request

_FORCED = "inputs that were read in different ways were combined (--force)"


def following(given: Request, record: InputRecord | None) -> Request:
    """The request, with the record's rules, and its columns where the flags name none."""
    if record is None:
        return replace(given, rules=FIRST_RULES)
    flags = given.options.given()
    options = {name: record.option(name) for name in KEY_OPTIONS if name not in flags}
    key, row = given.key, None
    if key is None and record.keys == "columns":
        key = record.columns or None
    elif key is None and record.keys == "rows":
        row = record.columns or None
    elif record.keys == "lines" and given.options.format is None and not (key or given.delta):
        options["format"] = "lines"
    return replace(
        given,
        key=key,
        delta=record.delta if given.delta is None else given.delta,
        options=replace(given.options, **options),
        row=row,
        rules=record.rules,
    )


def recorded_file_options(given: Request, record: InputRecord) -> dict[str, Any]:
    """The recorded options on how files are written, unless the flags describe the files afresh."""
    if given.key is not None and (given.delta is None) == (record.delta is None):
        return {}
    settled = {*KEY_OPTIONS, *given.options.given()}
    return {name: value for name, value in record.options.items() if name not in settled}


def as_flags(options: Mapping[str, object]) -> str:
    flags = []
    for name, value in options.items():
        if isinstance(value, bool):
            flags.append(flag_of(name if value else f"no_{name}"))
        else:
            flags.append(f"{flag_of(name)}={'tab' if value == chr(9) else value}")
    return " ".join(flags)


def check_alike(
    first: tuple[str, InputRecord | None],
    second: tuple[str, InputRecord | None],
    force: bool,
    second_is_data: bool = False,
) -> tuple[list[str], set[str]]:
    """Raises ValueError if two named records conflict. Gives notes, and words for a verdict.

    Sketches may be of two columns of amounts, such as debits and credits. Flags must not name
    another column than the sketch's, if the data has both.
    """
    (first_name, one), (second_name, other) = first, second
    problem, notes = None, []
    if new_rules := rules_conflict(one, other):
        problem = (
            f"one of {first_name} and {second_name} was made by the rules of release 1.0.0, which "
            f"read {' and '.join(sorted(new_rules))} otherwise. "
            "Make the newer one with --like the older"
        )
    elif one and other and len({one.currency, other.currency} - {""}) > 1:
        problem = (
            f"{first_name} has amounts in {one.currency!r}, and {second_name} in "
            f"{other.currency!r}. Convert one of them"
        )
    elif one and other:
        found = compare(one, other)
        tense = "would be read" if second_is_data else "was made"
        both = f"{first_name} was made with {one.describe()}, "
        both += f"and {second_name} {tense} with {other.describe()}"
        if found.keys_conflict or (found.amounts_conflict and second_is_data):
            advice = "Make one with --like the other"
            if second_is_data:
                advice = "Leave out the flags that differ"
            problem = f"the keys or amounts cannot match: {both}. {advice}"
        elif found.is_renamed:
            notes.append(both)
    if problem and not force:
        raise ValueError(f"{problem}, or give --force")
    return notes, {_FORCED} if problem else set()
