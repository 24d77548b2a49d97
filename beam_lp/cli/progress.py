"""Showing the progress of a long run on standard error."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from beam_lp.files.progress import Progress
from beam_lp.kernels.compiler import BEFORE_COMPILING

_QUIET_SECONDS = 1.0  # A run that is shorter shows nothing.
_TERMINAL_SECONDS, _LOG_SECONDS = 0.25, 10.0
_LEAST_BAR_BYTES = 1_000_000
_LEAST_LOGGED_BYTES = 20_000_000  # A smaller input is slow only while kernels are compiled.
_COMPILING = "beam-lp: compiling, which happens only on first use; `beam-lp warm` does it ahead"
_BAR = "{desc} {percentage:3.0f}%|{bar}| {n_fmt}B of {total_fmt}B, {rate_fmt}, {remaining} left"
_NO_BAR = "{desc}, working for {elapsed}"


@contextmanager
def showing_progress(progress: Progress, is_embedded: bool) -> Iterator[None]:
    """At a terminal, a bar for each pass that is then erased. In a log, a line now and then.

    Only the workers of an embedded runner can say how far they have read.
    """
    progress.start_job()
    ended = threading.Event()
    show = _show_bars if sys.stderr.isatty() else _log
    thread = threading.Thread(target=show, args=(progress, is_embedded, ended), daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _show_bars(progress: Progress, is_embedded: bool, ended: threading.Event) -> None:
    ended.wait(_QUIET_SECONDS)
    while not ended.is_set():
        number, done, size = progress.position()
        with tqdm(
            desc=f"beam-lp: pass {number}",
            initial=done,
            total=size,
            bar_format=_BAR if is_embedded and size >= _LEAST_BAR_BYTES else _NO_BAR,
            unit="B",
            unit_scale=True,
            mininterval=0,
            miniters=0,
            smoothing=0.1,
            dynamic_ncols=True,
            leave=False,
        ) as bar:
            while not ended.wait(_TERMINAL_SECONDS):
                now = progress.position()
                if (now.number, now.size) != (number, size):
                    break
                bar.update(now.done - bar.n)


def _log(progress: Progress, is_embedded: bool, ended: threading.Event) -> None:
    start = time.monotonic()
    while not ended.wait(_LOG_SECONDS):
        number, done, size = progress.position()
        if size >= _LEAST_LOGGED_BYTES:
            state = f"read {done / size:.0%} of {size / 1e6:,.0f} MB" if is_embedded else "working"
            line = f"beam-lp: pass {number}, {state}, {time.monotonic() - start:,.0f} s"
            print(line, file=sys.stderr, flush=True)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """At a terminal, says once that kernels are being compiled."""
    is_due = sys.stderr.isatty()

    def announce() -> None:
        nonlocal is_due
        if is_due:
            is_due = False
            tqdm.write(_COMPILING, file=sys.stderr)

    BEFORE_COMPILING.append(announce)
    try:
        yield
    finally:
        BEFORE_COMPILING.remove(announce)
