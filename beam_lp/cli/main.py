"""The command's arguments and exit status. Heavy imports wait until a command runs."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence

_SAMPLE_EPILOG = """\
examples:
  beam-lp sample payments.csv --key account --delta amount -p 1 -k 20
  beam-lp sample 'logs/*.parquet' --key host,path -p 0.5 -k 100 --json

Other options go to Beam, such as --direct_num_workers=2. Write them with =, or after the files.
Exit status: 0 for a sample (an empty one too), 1 if the sampler failed, 2 for an error.
"""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="beam-lp",
        description="Sample streams of (key, delta) updates, deletions included.",
        allow_abbrev=False,
    )
    sample = parser.add_subparsers(dest="command", required=True).add_parser(
        "sample",
        help="draw keys in proportion to |net value|^p",
        description="Draw k keys in proportion to |net value|^p, in one pass.",
        epilog=_SAMPLE_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = sample.add_argument
    add("files", nargs="+", metavar="FILE", help="Parquet, or CSV with a header; or a pattern")
    add(
        "--key",
        required=True,
        action="append",
        metavar="COL[,COL]",
        help="the key's column or columns",
    )
    add("--delta", metavar="COL", help="the signed amounts (default: 1 for each row)")
    add("-p", type=float, default=1.0, help="the power, from 0.1 to 2 (default: 1)")
    add("-k", type=int, default=100, help="the number of draws (default: 100)")
    add(
        "--seed",
        type=int,
        default=0,
        metavar="S",
        help="another seed draws other keys (default: 0)",
    )
    add("--replace", action="store_true", help="draw independently, so that keys may repeat")
    add(
        "--decimals", type=int, default=6, metavar="N", help="places kept of an amount (default: 6)"
    )
    add(
        "--max-key-bytes", type=int, default=64, metavar="N", help="longest key shown (default: 64)"
    )
    add("--width", type=int, metavar="N", help="buckets in a row; raise it if the sampler fails")
    add("--json", action="store_true", help="print JSON")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command and gives its exit status."""
    arguments, beam_flags = _parser().parse_known_args(argv)
    logging.basicConfig(level=logging.ERROR)  # Beam warns of optional libraries as it loads.
    from beam_lp.io.output import printable

    try:
        from beam_lp.cli import sample

        status = sample.run(arguments, beam_flags)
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
