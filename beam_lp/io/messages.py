"""A message from Kafka or Pub/Sub as an update."""

import re
from collections.abc import Iterator
from decimal import Decimal

from beam_lp.core.deltas import Delta, to_units
from beam_lp.core.errors import show
from beam_lp.core.keys import Key
from beam_lp.files.formats.json_files import cells_of, check_unambiguous, hidden_names, loads
from beam_lp.files.request import Request
from beam_lp.transforms.steps.elements import BadElement

MAX_MESSAGE_BYTES = 1 << 20
_SHOWN_BYTES = 1000  # Of a message that is over that limit, in its dead letter.
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,9})?", re.ASCII)


def read_message(
    message: bytes | None, request: Request
) -> Iterator[tuple[Key, Delta] | BadElement]:
    """An update or a `BadElement`. Nothing for a blank, or for Kafka's tombstone."""
    if not message or not message.strip():
        return
    try:
        yield _update(message, request)
    except (ValueError, RecursionError) as error:
        shown = message if len(message) <= MAX_MESSAGE_BYTES else message[:_SHOWN_BYTES]
        yield BadElement(shown.decode("utf-8", "backslashreplace"), str(error))


def _update(message: bytes, request: Request) -> tuple[Key, Delta]:
    if len(message) > MAX_MESSAGE_BYTES:
        raise ValueError(f"it is over the limit of {MAX_MESSAGE_BYTES:,} bytes")
    texts, fields = [], loads(message)
    check_unambiguous(hidden_names(fields), request.named, is_whole=False)
    for name, cell in zip(request.named, cells_of(fields, request.named, False), strict=True):
        if cell is None:
            raise ValueError(f"it has no field {show(name)}")
        try:
            texts.append(cell.decode())
        except UnicodeDecodeError:
            raise ValueError(f"its field {show(name)} is not UTF-8") from None
    delta = 1 if request.delta is None else _delta(texts.pop(), request)
    return texts[0] if len(texts) == 1 else tuple(texts), delta


def _delta(text: str, request: Request) -> Decimal:
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{show(text)} is not a number")
    if to_units(Decimal(text), request.decimals) < 0 and request.limits.negatives:
        raise ValueError(f"{show(text)} is negative: {request.limits.negatives}")
    return Decimal(text)
