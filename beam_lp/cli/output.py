"""Printing a command's result in the form asked for, and the notes that go with it."""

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

_TOO_LONG = "some keys are too long for the stored sketch: raise --max-key-bytes for the next"


def report(
    arguments: argparse.Namespace,
    result: dict[str, Any],
    notes: Sequence[str],
    text: str | None = None,
    key: Sequence[str] = (),
) -> int:
    """Prints what `to_json` gave. The exit status is 1 if the sketch has no answer, else 0."""
    with suppress(BrokenPipeError):  # As in `beam-lp ... | head`. The status still counts.
        if arguments.json:
            terminal.say(dumps(result))
        elif arguments.csv:
            columns = len(key or getattr(arguments, "key", None) or ())
            terminal.say(as_csv.to_csv(result.get("result", result), columns), as_data=True)
        else:
            terminal.say(as_text.to_text(result) if text is None else text)
    result = result.get("result", result)
    has_failed = result.get("status") == "failed" or result.get("confidence") == 0
    notes = [*notes, _failure(arguments)] if has_failed else list(notes)
    items = result.get("items") or result.get("changes", ())
    is_csv_of_diff = arguments.csv and "differing" in result
    if LOOKALIKES not in notes and _has_lookalikes(items):
        notes.append(LOOKALIKES)
    if is_csv_of_diff and "left_out" in result:
        notes.append(as_text.limits_of(result))
    if any(item["key"] is None for item in items):
        notes.append(_TOO_LONG)
    if is_csv_of_diff and not result["complete"]:
        count = f"about {result['differing']['value']:,.0f} keys"
        notes.append(f"these are only some of {count}: a larger --capacity lists them all")
    terminal.note(*notes)
    return int(has_failed)


def _has_lookalikes(items: Sequence[ItemJson]) -> bool:
    keys = map(key_parts, items)
    distinct = {tuple(map(str, key)) for key in keys if all(isinstance(part, str) for part in key)}
    return len({tuple(map(clean, key)) for key in distinct}) < len(distinct)


def _failure(arguments: argparse.Namespace) -> str:
    if getattr(arguments, "measure", None):
        return "the sampler failed: raise --reservoirs, or use --exact, which all but never does"
    if arguments.command == "show":
        return "this sketch cannot answer for the values that it holds"
    if "width" not in arguments:
        return "the sketch failed: try another --seed"
    repeats = getattr(arguments, "method", "fast") != "fast" or arguments.p == 0
    remedy = "a smaller --failure" if repeats else "a larger --width"
    return f"the sketch failed: try another --seed, or {remedy}"


def write_page(path: str, page: str) -> None:
    with naming(path), paths.replacing(path) as file:
        file.write(page.encode("utf-8", "backslashreplace"))


def weight(p: float) -> str:
    return "|value|" if p == 1 else f"|value|^{p:g}"
