"""The command's errors and exit status. Heavy imports wait until a command runs."""

import argparse
import gc
import importlib
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from beam_lp.cli.arguments import parser
from beam_lp.cli.messages import with_flags
from beam_lp.core.errors import printable
from beam_lp.files.databases.addresses import refuse_password
from beam_lp.reports import terminal


def command() -> int:
    """The entry point: `main`, in a process of its own that ends when it returns."""
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR")  # Or Ctrl-C may print gRPC's own log lines.
    gc.set_threshold(50_000)  # Beam and numba load millions of objects, and none is garbage.
    status = main()
    gc.freeze()  # Or Python would spend most of a second collecting Beam's and numba's modules.
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command and gives its exit status."""
    try:
        for word in sys.argv[1:] if argv is None else argv:  # Before any message can repeat one.
            refuse_password(word)
    except ValueError as error:
        terminal.note(str(error))
        return 2
    arguments, beam_flags = parser().parse_known_args(argv)
    arguments.beam_flags = beam_flags
    logging.basicConfig(level=logging.ERROR)  # Beam warns of optional libraries as it loads.
    try:
        with _ending_cleanly():
            return _run(arguments)
    except KeyboardInterrupt:
        return 130


def _run(arguments: argparse.Namespace) -> int:
    def format_warning(message: Warning | str, *_: object, **__: object) -> str:
        return f"beam-lp: {printable(with_flags(message, arguments))}\n"

    warnings.formatwarning = format_warning
    try:
        from beam_lp.cli.progress import announcing_compilation

        module = importlib.import_module(f"beam_lp.cli.commands.{arguments.command}")
        with nullcontext() if arguments.command == "warm" else announcing_compilation():
            return module.run(arguments)
    except BrokenPipeError:  # As in `beam-lp monitor | head`.
        return 0
    except ValueError as error:
        terminal.note(with_flags(error, arguments))
    except Exception as error:  # From Beam, as for a bad option. Python's own status would be 1.
        lines = (
            f"the job failed: {type(error).__name__}: {with_flags(error, arguments)}".splitlines()
        )
        print("beam-lp:", "\n".join(map(printable, lines)), file=sys.stderr)
    return 2


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """Treats a plain `kill` like Ctrl-C, so that temporary files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
