"""What `to_json` gives, as CSV that is safe to open in a spreadsheet or print at a terminal."""

import json
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from beam_lp.reports.as_json import key_parts
from beam_lp.reports.as_text import has_failed

RECORD_HEADS = (
    "kind,start,end,value,lower,upper,confidence,updates,dropped,alert,has_previous,"
    "key,error,fingerprint"
)

# Control codes other than tab and LF, and the marks that reverse the direction of text.
_CONTROLS = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_PLAIN_NUMBER = re.compile(r"-\d+(\.\d+)?", re.ASCII)


class _Text(str):
    """Text from the user's data, which a spreadsheet must not run as a formula."""


def _cell(value: object) -> str:
    if not isinstance(value, _Text):
        if isinstance(value, float):
            return f"{Decimal(repr(value)):f}" if 1e-20 < abs(value) < 1 else repr(value)
        return "" if value is None else json.dumps(value) if type(value) is bool else str(value)
    text = _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), value)
    first = unicodedata.normalize("NFKC", text.lstrip()[:1])
    if (first in tuple("=+-@") or text[:1] in ("\t", "\n")) and not _PLAIN_NUMBER.fullmatch(text):
        text = "'" + text
    # Always quoted: where a spreadsheet splits at semicolons, a formula could follow one.
    return '"' + text.replace('"', '""') + '"'


def text_cell(text: str) -> str:
    """Text from the user's data, in quotes."""
    return _cell(_Text(text))


def lines_of(rows: Iterable[Iterable[object]]) -> str:
    return "\n".join(",".join(map(_cell, row)) for row in rows)


def key_cell(key: object) -> _Text | None:
    if isinstance(key, dict):
        return _Text(f"0x{key['hex']}")
    if isinstance(key, list):
        return _Text(json.dumps(key, ensure_ascii=False))
    return None if key is None else _Text(key)


def to_csv(result: dict[str, Any], key_columns: int, group_columns: int = 0) -> str:
    """An estimate as one row, or a row for each key. A key of n columns is key_1 to key_n.

    With groups, a row begins with its group and ends with a status. A failed group has one row.
    """
    if "groups" not in result:
        return lines_of(_table(result, key_columns))
    heads, rows = [], []
    for each in result["groups"]:
        heads, *cells = _table(each, key_columns)
        group = each["group"] if isinstance(each["group"], list) else [each["group"]]
        status = "failed" if has_failed(each) else "ok" if each.get("complete", 1) else "incomplete"
        if status != "ok" and not cells:
            cells = [[None] * len(heads)]
        rows += [[*map(key_cell, group), *row, status] for row in cells]
    return lines_of([[*heads_of("group", group_columns), *heads, "status"], *rows])


def heads_of(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}_{place + 1}" for place in range(count)]


def _table(result: dict[str, Any], key_columns: int) -> list[list[Any]]:
    """Its heads, and its rows."""
    if "value" in result:
        names = [name for name in result if name not in ("left_out", "group")]
        return [names, [result[name] for name in names]]
    items = result["changes"] if "changes" in result else result["items"]
    keys = [key_parts(item) for item in items]
    count = max([key_columns, 1, *map(len, keys)])
    is_sample = "replace" in result
    names = ["value", "error", "probability"] if is_sample else ["value", "error"]
    shared = ["bound", "complete"] if "bound" in result else []
    rows = [
        [
            *map(key_cell, key + [None] * (count - len(key))),
            *[item[name] for name in names],
            _Text(item["fingerprint"]),
            *[result[name] for name in shared],
        ]
        for key, item in zip(keys, items, strict=True)
    ]
    return [[*heads_of("key", count), *names, "fingerprint", *shared], *rows]


def record_to_csv(record: dict[str, Any]) -> str:
    """The monitor's rows: one for a reading or a change, then one for each key that moved."""
    rows = [record | record.get("distance", {})]
    if record["kind"] == "dropped":
        rows[0]["value"] = record["total"]
    elif record.get("is_silent"):
        rows[0]["updates"] = 0
    for item in record["heavy"]["items"] if record["kind"] == "change" else ():
        named = {"key": key_cell(item["key"]), "fingerprint": _Text(item["fingerprint"])}
        rows.append({"kind": "key", "start": record["start"], "end": record["end"]} | item | named)
    return lines_of([row.get(name) for name in RECORD_HEADS.split(",")] for row in rows)
