"""Writing to standard output and standard error."""

import os
import sys

from beam_lp.core.errors import printable


def say(text: str, as_data: bool = False) -> None:
    """Prints a line at once, unless it is empty. Data is always written as UTF-8."""
    if not text:
        return
    encoding = sys.stdout.encoding or "utf-8"
    try:
        if as_data and hasattr(sys.stdout, "buffer"):
            sys.stdout.buffer.write(text.encode("utf-8", "backslashreplace") + b"\n")
        else:
            sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        sys.stdout.flush()
    except BrokenPipeError:  # Python would flush again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def note(*texts: str) -> None:
    for text in texts:
        print(f"beam-lp: {printable(text)}", file=sys.stderr, flush=True)
