"""The command's errors and exit status. Heavy imports wait until a command runs."""

import logging
import os
import sys
import warnings
from collections.abc import Sequence

from beam_lp.cli.arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command and gives its exit status."""
    arguments, beam_flags = parser().parse_known_args(argv)
    logging.basicConfig(level=logging.ERROR)  # Beam warns of optional libraries as it loads.
    warnings.formatwarning = lambda message, *_, **__: f"beam-lp: {message}\n"
    from beam_lp.io.output import printable

    try:
        from beam_lp.cli import duplicates, measured, monitor, summaries

        if getattr(arguments, "measure", None) is not None:
            status = measured.run(arguments, beam_flags)
        else:
            arguments.seed = arguments.seed or 0
            command = {"duplicates": duplicates, "monitor": monitor}.get(
                arguments.command, summaries
            )
            status = command.run(arguments, beam_flags)
        sys.stdout.flush()
    except BrokenPipeError:  # As in `beam-lp ... | head`. Python would flush again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except ValueError as error:
        print(f"beam-lp: {printable(str(error))}", file=sys.stderr)
        return 2
    except Exception as error:  # From Beam, as for a bad option. Python's own status would be 1.
        lines = f"the job failed: {type(error).__name__}: {error}".splitlines()
        print("beam-lp:", "\n".join(map(printable, lines)), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return status
