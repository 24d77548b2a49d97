"""Showing the progress of a long run on standard error."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from beam_lp.files.progress import Progress
from beam_lp.kernels.compiler import BEFORE_COMPILING

_TERMINAL_SECONDS, _LOG_SECONDS = 1.0, 10.0
_LEAST_LOGGED_BYTES = 20_000_000  # A smaller input is slow only while kernels are compiled.
_COMPILING = "beam-lp: compiling, which happens only on first use; `beam-lp warm` does it ahead"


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


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """At a terminal, says once that kernels are being compiled."""
    is_due = sys.stderr.isatty()

    def announce() -> None:
        nonlocal is_due
        if is_due:
            is_due = False
            print(f"\r{_COMPILING}", file=sys.stderr, flush=True)  # Over any line of progress.

    BEFORE_COMPILING.append(announce)
    try:
        yield
    finally:
        BEFORE_COMPILING.remove(announce)


def _state(progress: Progress, is_embedded: bool) -> str:
    if not is_embedded or progress.total < 1_000_000:
        return "working"
    return f"read {min(progress.done / progress.total, 1):.0%} of {progress.total / 1e6:,.0f} MB"
