"""The library's warning and errors. The errors are ValueErrors, as is a bad parameter's."""

import reprlib

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = _SHORT.maxlong = 80


class TooLargeError(ValueError):
    """Parameters that need a table which no worker should hold."""


class UpdateError(ValueError):
    """A key or delta was refused. The sketch is as it was."""


class MergeError(ValueError):
    """Two sketches differ in class or parameters. Both are as they were."""


class FormatError(ValueError):
    """The bytes are not a whole sketch that this release can read."""


class RoundingWarning(UserWarning):
    """Rounding to `decimals` places has changed the deltas by a share that may matter."""


def show(value: object) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    try:
        text = _SHORT.repr(value)
    except ValueError:  # An integer with too many digits to print.
        text = f"<a very large {type(value).__name__}>"
    return text if text.isprintable() else repr(text)[1:-1]
