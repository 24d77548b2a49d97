"""Opening a stored sketch of any class."""

import json
from typing import Any

import beam_lp
from beam_lp.core import envelope
from beam_lp.core.errors import FormatError, show
from beam_lp.core.protocols import load_body, stored_name


def sketch_class(name: str) -> Any:
    """The class with this stored name, or None. That is always its public name too."""
    cls = getattr(beam_lp, name, None)
    return cls if stored_name(cls) == name else None


def from_bytes(data: bytes | bytearray | memoryview) -> Any:
    """Opens what `to_bytes` gave, as a sketch of its own class. Anything else raises FormatError.

    >>> import beam_lp
    >>> sketch = beam_lp.CountSketch(width=64, depth=3)
    >>> sketch.update("a", 3)
    >>> beam_lp.from_bytes(sketch.to_bytes()) == sketch
    True
    """
    name, parameters, body = envelope.unseal(data)
    if (cls := sketch_class(name)) is None:
        raise FormatError(f"this release has no sketch named {show(name)}: upgrade beam-lp")
    try:
        sketch = cls(**parameters)
    except (TypeError, ValueError) as error:
        raise FormatError(f"the sketch's parameters are not valid: {show(str(error))}") from None
    if (
        json.loads(json.dumps(dict(sketch.parameters))) != parameters
    ):  # A tuple is stored as a list.
        raise FormatError("the sketch's parameters are not complete")
    load_body(sketch, body)
    return sketch
