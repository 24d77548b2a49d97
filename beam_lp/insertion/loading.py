"""Opening a stored sketch of any class."""

from typing import Any

from beam_lp.insertion.lp_sampler import InsertionLpSampler
from beam_lp.sketches import format as stored
from beam_lp.sketches.classes import SKETCH_CLASSES
from beam_lp.sketches.errors import FormatError, show
from beam_lp.sketches.tracker import NormTracker

_CLASSES = SKETCH_CLASSES | {cls._stored_name: cls for cls in (InsertionLpSampler, NormTracker)}


def from_bytes(data: bytes | bytearray | memoryview) -> Any:
    """Opens what `to_bytes` gave, as a sketch of its own class. Anything else raises FormatError.

    >>> import beam_lp
    >>> sketch = beam_lp.CountSketch(width=64, depth=3)
    >>> sketch.update("a", 3)
    >>> beam_lp.from_bytes(sketch.to_bytes()) == sketch
    True
    """
    name, parameters, body = stored.unseal(data)
    if name not in _CLASSES:
        raise FormatError(f"this release has no sketch named {show(name)}: upgrade beam-lp")
    try:
        sketch = _CLASSES[name](**parameters)
    except (TypeError, ValueError) as error:
        raise FormatError(f"the sketch's parameters are not valid: {show(str(error))}") from None
    if sketch._parameters != parameters:
        raise FormatError("the sketch's parameters are not complete")
    sketch._load(body)
    return sketch
