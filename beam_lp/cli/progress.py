"""Showing the progress of a long run on standard error."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from beam_lp.files.progress import Progress

_TERMINAL_SECONDS, _LOG_SECONDS = 1.0, 10.0
_LEAST_LOGGED_BYTES = 20_000_000  # A smaller input is slow only while kernels are compiled.


@contextmanager
def showing_progress(progress: Progress, is_embedded: bool) -> Iterator[None]:
    """At a terminal, one line that is rewritten and then erased. In a log, a line now and then."""
    is_terminal, ended, start = sys.stderr.isatty(), threading.Event(), time.monotonic()

    def show() -> None:
        width = 0
        while not ended.wait(_TERMINAL_SECONDS if is_terminal else _LOG_SECONDS):
            line = f"beam-lp: {_state(progress, is_embedded)}, {time.monotonic() - start:,.0f} s"
            if is_terminal:
                width = max(width, len(line))
                print("\r" + line.ljust(width), end="", file=sys.stderr, flush=True)
            elif progress.total >= _LEAST_LOGGED_BYTES:
                print(line, file=sys.stderr, flush=True)
        if width:
            print("\r" + " " * width + "\r", end="", file=sys.stderr, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _state(progress: Progress, is_embedded: bool) -> str:
    if not is_embedded or progress.total < 1_000_000:
        return "working"
    return f"read {min(progress.done / progress.total, 1):.0%} of {progress.total / 1e6:,.0f} MB"
