"""A result as JSON for programs, and as text for people."""

import dataclasses
import math
import sys
import unicodedata
from decimal import Decimal
from typing import Any

from beam_lp.sketches.results import Estimate, KeyResult


def to_json(result: Estimate | KeyResult) -> dict[str, Any]:
    """A tuple key is a list, a bytes key is {"hex": ...}, and a fingerprint is 16 hex digits.

    As a number, a fingerprint would lose digits in most JSON readers.
    """
    if isinstance(result, Estimate):
        return dataclasses.asdict(result)
    items = [
        {name: value for name, value in vars(item).items() if name != "payload"}
        | {"key": _key_to_json(item.key), "fingerprint": f"{item.fingerprint:016x}"}
        for item in result.items
    ]
    return {"status": str(result.status), "items": items}


def _key_to_json(key: Any) -> Any:
    if isinstance(key, tuple):
        return [_key_to_json(part) for part in key]
    return {"hex": key.hex()} if isinstance(key, bytes) else key


def to_text(result: dict[str, Any]) -> str:
    """What `to_json` gave, to be read. A failure has no text."""
    if "status" not in result:
        return _estimate_to_text(**result)
    if result["items"]:
        return to_table(result["items"])
    return {
        "ok": "No key has so large a share.",
        "empty": "No key has a net value other than zero.",
        "failed": "",
    }[result["status"]]


def _estimate_to_text(value: float, lower: float, upper: float, confidence: float) -> str:
    if lower == upper:  # A small count, or zero.
        return f"{int(value):,} (exact)"
    places = max(0, 2 - math.floor(math.log10(upper - lower)))
    # At small p a norm may have a hundred digits, of which only the first few mean anything.
    digits = 2 + math.ceil(math.log10(upper / (upper - lower)))
    form = f",.{places}f" if upper < 1e15 else f".{digits}e"
    form = "," if isinstance(value, int) else form
    percent = f"{100 * confidence:.12g}%"
    return f"{value:{form}} (from {lower:{form}} to {upper:{form}}, with {percent} confidence)"


def to_table(items: list[dict[str, Any]]) -> str:
    """The items of `to_json`, lined up."""
    extras = [name for name in ("probability",) if items[0].get(name) is not None]
    rows = [["key", "value", "error", *extras]]
    for item in items:
        error = f"{item['error']:,.0f}" if item["error"] >= 100 else f"{item['error']:.2g}"
        value = _value_to_text(item["value"], item["error"])
        rows.append([key_of(item), value, error, *[f"{item[name]:.3g}" for name in extras]])
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([key + " " * (widths[0] - _width(key)), *map(str.rjust, numbers, widths[1:])])
        for key, *numbers in rows
    )


def key_of(item: dict[str, Any]) -> str:
    """The key of an item of `to_json`."""
    return (
        f"(too long: {item['fingerprint']})" if item["key"] is None else _key_to_text(item["key"])
    )


def say(text: str) -> None:
    """Prints a line at once, unless it is empty."""
    if text:
        encoding = sys.stdout.encoding or "utf-8"  # A terminal may not know every letter.
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        sys.stdout.flush()


def printable(text: str) -> str:
    """Text that cannot move a terminal's cursor or turn its line around."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _key_to_text(key: Any) -> str:
    if isinstance(key, list):
        return " | ".join(map(_key_to_text, key))
    return f"0x{key['hex']}" if isinstance(key, dict) else printable(str(key)) or '""'


def _value_to_text(value: float, error: float) -> str:
    if not error:
        return f"{value:,}"
    places = max(0, 1 - math.floor(math.log10(error)))  # Digits far below the error say nothing.
    places = min(places, max(0, -int(Decimal(repr(value)).as_tuple().exponent)))
    return f"{value:,.{places}f}"


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) in "WF")
        for letter in text
    )
