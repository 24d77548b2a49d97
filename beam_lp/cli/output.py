"""Printing a command's result in the form asked for, and the notes that go with it.

Results go to standard output, and notes and progress to standard error. In the default table,
control characters, unusual spaces and decomposed accents are escaped, and a key with stray spaces
is quoted. `--csv` is UTF-8, with the key quoted in `key`, or `key_1` to `key_n`. A key that a
spreadsheet would take for a formula gets an apostrophe in front. A `--report` is one page that runs
no script and loads nothing.

`--json` gives keys as they are, in the fields of the library's result. An estimate has `value`,
`lower`, `upper` and `confidence`, and a sample by `-p` has such a `total`. A key of several columns
is a list, a binary key is `{"hex": "..."}`, and a long key that no file can name is null. So is a
number that is not finite. A fingerprint is text, since most readers would round it. An exact amount
keeps every digit, so parse numbers as decimals if they may have over 15. `left_out` lists what a
verdict does not cover::

    {"status": "ok", "replace": false, "items": [{"key": "rent", "value": -1200.5,
     "error": 0.0, "fingerprint": "e434a1e809e7ef52", "probability": 1.0}]}

With `--primary-key`, keys and cells are text, and a figure is a number if `complete` is true. A
repeated or null key's row also has `copies` and `side`. With `-o`, `output` takes the place of
`rows`. CSV has a line for each cell, and a report has up to 1,000 rows of each kind::

    {"complete": true, "added": 0, "removed": 0, "edited": 1, "edits": {"city": 1},
     "rows": [{"key": "2", "change": "edited", "columns": {"city": ["Lima", "Pune"]}}]}

With `--group-by`, the JSON is `{"groups": [{"group": "UA", ...}, ...]}`. CSV then begins with
`group`, or `group_1` to `group_n`, and ends with a `status` of ok, failed or incomplete.
"""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from beam_lp.files import paths
from beam_lp.files.errors import naming
from beam_lp.files.parsing.clean_keys import clean
from beam_lp.files.summary import LOOKALIKES
from beam_lp.reports import as_csv, as_text, terminal
from beam_lp.reports.as_json import ItemJson, dumps, key_parts

TOO_LONG = "some keys are too long for the stored sketch: raise --max-key-bytes for the next"


def report(
    arguments: argparse.Namespace,
    result: dict[str, Any],
    notes: Sequence[str],
    text: str | None = None,
    key: Sequence[str] = (),
) -> int:
    """Prints what `to_json` gave. The exit status is 1 if the sketch has no answer, else 0."""
    group = getattr(arguments, "group_by", None) or ()
    with suppress(BrokenPipeError):  # As in `beam-lp ... | head`. The status still counts.
        if arguments.json:
            terminal.say(dumps(result))
        elif arguments.csv:
            columns = len(key or getattr(arguments, "key", None) or ())
            terminal.say(as_csv.to_csv(result.get("result", result), columns, len(group)), True)
        else:
            terminal.say(as_text.to_text(result, group) if text is None else text)
    result = result.get("result", result)
    results = result.get("groups", [result])
    failed = [each for each in results if as_text.has_failed(each)]
    notes = list(notes)
    if failed:
        where = f"in {len(failed):,} of {len(results):,} groups, " if group else ""
        notes.append(where + _failure(arguments, failed[0]))
    elif any("bound" in each and not each["complete"] for each in results):
        notes.append(f"the values are too even to rank in full: {_remedy_for_even(arguments)}")
    items = [item for each in results for item in each.get("items") or each.get("changes", ())]
    is_csv_of_diff = arguments.csv and any("differing" in each for each in results)
    if LOOKALIKES not in notes and _has_lookalikes(items):
        notes.append(LOOKALIKES)
    if is_csv_of_diff and "left_out" in result:
        notes.append(as_text.limits_of(result))
    if any(item["key"] is None for item in items):
        notes.append(TOO_LONG)
    if is_csv_of_diff and not all(each["complete"] for each in results):
        count = f"about {sum(each['differing']['value'] for each in results):,.0f} keys"
        notes.append(f"these are only some of {count}: a larger --capacity lists them all")
    terminal.note(*notes)
    return int(bool(failed))


def _has_lookalikes(items: Sequence[ItemJson]) -> bool:
    keys = map(key_parts, items)
    distinct = {tuple(map(str, key)) for key in keys if all(isinstance(part, str) for part in key)}
    return len({tuple(map(clean, key)) for key in distinct}) < len(distinct)


def _remedy_for_even(arguments: argparse.Namespace) -> str:
    has_exact = getattr(arguments, "exact", True)
    return "try a larger --width" + ("" if has_exact else ", or --exact")


def _failure(arguments: argparse.Namespace, result: dict[str, Any]) -> str:
    if "bound" in result:
        return f"the values are too even to rank: {_remedy_for_even(arguments)}"
    if getattr(arguments, "measure", None):
        return "the sampler failed: raise --reservoirs, or use --exact, which all but never does"
    if arguments.command == "show":
        return "this sketch cannot answer for the values that it holds"
    if "width" not in arguments:
        return "the sketch failed: try another --seed"
    repeats = getattr(arguments, "method", "fast") != "fast" or arguments.p == 0
    remedy = "a smaller --failure" if repeats else "a larger --width"
    return f"the sketch failed: try another --seed, or {remedy}"


def about_rows(arguments: argparse.Namespace) -> dict[str, str]:
    """For a page."""
    groups = getattr(arguments, "group_by", None) or ()
    return {"where": " and ".join(arguments.where or ()), "groups": ", ".join(groups)}


def write_page(path: str, page: str) -> None:
    with naming(path), paths.replacing(path) as file:
        file.write(page.encode("utf-8", "backslashreplace"))


def weight(p: float) -> str:
    return "|value|" if p == 1 else f"|value|^{p:g}"
