"""The library's warning and errors. Every error is a ValueError."""

import reprlib

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = _SHORT.maxlong = 80


class ParameterError(ValueError):
    """A parameter has a bad value, or does not apply. The message starts with its name.

    The name is optional only because Beam rebuilds a worker's error from its message alone.
    """

    def __init__(self, message: str, parameter: str | None = None) -> None:
        super().__init__(message)
        self.parameter = parameter


class TooLargeError(ValueError):
    """Parameters that need a table which no worker should hold."""


class UpdateError(ValueError):
    """A key or delta was refused. The sketch is as it was."""

    _row: int | None = None  # If the message starts with a row's number.


class MergeError(ValueError):
    """Two sketches differ in class or parameters. Both are as they were."""


class FormatError(ValueError):
    """The bytes are not a whole sketch that this release can read."""


class RoundingWarning(UserWarning):
    """Rounding to `decimals` places has changed the deltas by a share that may matter.

    A sketch gives it once, when the change is over 0.1% of its fractional deltas' total size. In
    Beam it goes to the worker's log, and the counter `rounded_updates` counts such updates.
    """


def in_row(row: int | None, problem: str) -> UpdateError:
    """The error for an update, which may be a row of a column."""
    error = UpdateError(problem if row is None else f"row {row}, {problem}")
    error._row = row
    return error


def moved_down(error: UpdateError, rows: int) -> UpdateError:
    """The error for the same update, if so many rows came before its column."""
    if error._row is None:
        return error
    return in_row(error._row + rows, str(error).removeprefix(f"row {error._row}, "))


def printable(text: str) -> str:
    """Text that cannot move a terminal's cursor or reverse the direction of its line."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def show(value: object) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    try:
        text = _SHORT.repr(value)
    except ValueError:  # An integer with too many digits to print.
        text = f"<a very large {type(value).__name__}>"
    return text if text.isprintable() else repr(text)[1:-1]
