"""Results in JSON's types. The other forms are made from these."""

import dataclasses
import json
import math
from typing import Any

from beam_lp.core.deltas import LongAmount
from beam_lp.core.results import Item, KeyResult


def to_json(value: Any) -> Any:
    """A result, or what holds some. A number that is not finite is None.

    A tuple key is a list, a bytes key is {"hex": ...}, and a fingerprint is 16 hex digits: as a
    number, it would lose digits in most JSON readers.
    """
    if isinstance(value, KeyResult):
        value = vars(value) | {"status": str(value.status)}
    elif isinstance(value, Item):
        own = {"key": _key_to_json(value.key), "fingerprint": f"{value.fingerprint:016x}"}
        if isinstance(value.value, LongAmount) and value.error == math.ulp(value.value):
            own["error"] = 0.0  # That was only the float's, and all digits are printed.
        value = vars(value) | own
        if value.get("payload") is None:
            value.pop("payload", None)
    elif dataclasses.is_dataclass(value):
        value = vars(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {name: to_json(own) for name, own in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(own) for own in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def dumps(value: Any) -> str:
    """What `to_json` gave, as JSON text in which a long amount keeps every digit."""
    if not _has_long_amount(value):
        return json.dumps(value, default=str)
    if isinstance(value, dict):
        return (
            "{"
            + ", ".join(f"{json.dumps(str(name))}: {dumps(own)}" for name, own in value.items())
            + "}"
        )
    return "[" + ", ".join(map(dumps, value)) + "]" if isinstance(value, list) else repr(value)


def _has_long_amount(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_long_amount, value.values() if isinstance(value, dict) else value))
    return isinstance(value, LongAmount)


def _key_to_json(key: Any) -> Any:
    if isinstance(key, tuple):
        return [_key_to_json(part) for part in key]
    return {"hex": key.hex()} if isinstance(key, bytes) else key
