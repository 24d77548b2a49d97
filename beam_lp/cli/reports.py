"""Printing a command's result in the form asked for, and the notes that go with it."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from beam_lp.files import paths
from beam_lp.files.errors import naming
from beam_lp.files.parsing.clean_keys import clean
from beam_lp.files.summary import LOOKALIKES
from beam_lp.reports import as_csv, as_html, as_text, terminal
from beam_lp.reports.as_json import dumps


def report(
    arguments: argparse.Namespace,
    result: Any,
    notes: Sequence[str],
    text: str | None = None,
    key: Sequence[str] = (),
) -> int:
    """Takes what `to_json` gave. Gives 1 if the sketch has no answer, and otherwise 0."""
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
    notes = [*notes, *[_failure(arguments)] * has_failed]
    keys = [item["key"] for item in result.get("items") or result.get("changes", ())]
    if LOOKALIKES not in notes and _has_lookalikes(keys):
        notes.append(LOOKALIKES)
    if arguments.csv and "differing" in result and "left_out" in result:
        notes.append(as_text.limits_of(result))
    if None in keys:
        notes.append(
            "some keys are too long for the stored sketch: raise --max-key-bytes for the next"
        )
    if arguments.csv and "differing" in result and not result["complete"]:
        notes.append(
            f"these are only some of about {result['differing']['value']:,.0f} keys: "
            "a larger --capacity lists them all"
        )
    for note in notes:
        terminal.note(note)
    return int(has_failed)


def _has_lookalikes(keys: list[Any]) -> bool:
    rows = [key if isinstance(key, list) else [key] for key in keys]
    distinct = {tuple(row) for row in rows if all(isinstance(own, str) for own in row)}
    return len({tuple(map(clean, row)) for row in distinct}) < len(distinct)


def _failure(arguments: argparse.Namespace) -> str:
    if getattr(arguments, "measure", None):
        return "the sampler failed: raise --reservoirs, or use --exact, which all but never does"
    if arguments.command == "show":
        return "this sketch cannot answer for the values that it holds"
    repeats = getattr(arguments, "method", "fast") != "fast" or getattr(arguments, "p", 1) == 0
    remedy = ", or a smaller --failure" if repeats else ", or a larger --width"
    return f"the sketch failed: try another --seed{remedy * ('width' in arguments)}"


def write_page(path: str, page: str) -> None:
    with naming(path), paths.replacing(path) as file:
        file.write(page.encode("utf-8", "backslashreplace"))


def _weight(p: float) -> str:
    return "|value|" if p == 1 else f"|value|^{p:g}"


def keys_page(
    arguments: argparse.Namespace, result: Any, notes: Sequence[str], key: Sequence[str]
) -> None:
    """The --report of `sample` and `heavy`, if one is asked for."""
    if not getattr(arguments, "report", None):
        return
    if arguments.command == "heavy":
        title = f"Keys with {100 * arguments.phi:g}% of the sum of {_weight(arguments.p)}"
    elif arguments.measure:
        title = f"Keys drawn by the measure {arguments.measure}"
    else:
        title = f"Keys drawn in proportion to {_weight(arguments.p)}"
    about = {"input": ", ".join(arguments.files), "key": ", ".join(key), "amount": arguments.delta}
    write_page(arguments.report, as_html.keys_page(title, about, result, notes))
