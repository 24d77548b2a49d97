"""Results in JSON's types. The other forms are made from these."""

import dataclasses
import json
import math
from typing import Any, NotRequired, TypedDict

from beam_lp.core import key_output
from beam_lp.core.deltas import LongAmount
from beam_lp.core.results import Item, KeyResult, SampleResult, total_of


class ItemJson(TypedDict):
    """What `to_json` gives for an `Item`."""

    key: object
    value: float
    error: float | None
    fingerprint: str
    probability: NotRequired[float | None]


def to_json(value: object) -> Any:
    """Converts a result, or a container of results. A number that is not finite becomes None.

    A fingerprint is 16 hex digits: as a number, it would lose digits in most JSON readers.
    """
    if isinstance(value, KeyResult):
        names = [field.name for field in dataclasses.fields(value) if field.compare]
        fields = {name: getattr(value, name) for name in names} | {"status": str(value.status)}
        value = fields | _total(value) if isinstance(value, SampleResult) else fields
    elif isinstance(value, Item):
        fields = {"key": key_output.to_json(value.key), "fingerprint": f"{value.fingerprint:016x}"}
        if isinstance(value.value, LongAmount) and value.error == math.ulp(value.value):
            fields["error"] = 0.0  # It was only the float's rounding, and every digit is printed.
        value = vars(value) | fields
        if value.get("payload") is None:
            value.pop("payload", None)
    elif dataclasses.is_dataclass(value):
        value = vars(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {name: to_json(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _total(sample: SampleResult) -> dict[str, object]:
    """The sum of |value|^p over all keys, as a sample by a power estimates it."""
    if (p := sample.p) is None:
        return {}
    return {"total": vars(total_of(sample, p)) | {"p": p}}


def dumps(value: object) -> str:
    """What `to_json` gave, as JSON text in which a long amount keeps every digit."""
    if not _has_long_amount(value):
        return json.dumps(value, default=str)
    if isinstance(value, dict):
        members = [f"{json.dumps(str(name))}: {dumps(part)}" for name, part in value.items()]
        return "{" + ", ".join(members) + "}"
    return "[" + ", ".join(map(dumps, value)) + "]" if isinstance(value, list) else repr(value)


def _has_long_amount(value: object) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_long_amount, value.values() if isinstance(value, dict) else value))
    return isinstance(value, LongAmount)


def key_parts(item: ItemJson) -> list[object]:
    """The columns of an item's key, even if there is only one."""
    return item["key"] if isinstance(item["key"], list) else [item["key"]]
