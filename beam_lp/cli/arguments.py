"""The commands and their options. It imports nothing heavy, so that --help is quick."""

import argparse
from collections.abc import Callable
from typing import Any

_BEAM_OPTIONS = (
    "Other options go to Beam, such as --direct_num_workers=2. "
    "Write them with =, or after the files."
)

MEASURE_FORMS = "power:P, l1l2, fair:TAU, huber:TAU, tukey:TAU or distinct"
MEASURE_OPTIONS = ("measure", "deletions", "window", "time", "reservoirs")

AddOption = Callable[..., Any]


def parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    top = argparse.ArgumentParser(
        prog="beam-lp",
        description="Sample and measure streams of (key, delta) updates, deletions included.",
        allow_abbrev=False,
    )
    commands = top.add_subparsers(dest="command", required=True)
    _sample(commands)
    _norm(commands)
    _heavy(commands)
    _duplicates(commands)
    _monitor(commands)
    return top


def refuse(arguments: argparse.Namespace, case: str, *names: str) -> None:
    """Raises ValueError if one of these options is not at its default."""
    defaults = parser().parse_args([arguments.command, "FILE", "--key", "COL"])
    for name in names:
        if getattr(arguments, name) != getattr(defaults, name):
            flag = "-" * min(len(name), 2) + name.replace("_", "-")
            raise ValueError(f"{flag} does not apply {case}: leave it out")


def _command(commands: Any, name: str, job: str, examples: list[str], statuses: str) -> AddOption:
    """Adds a command with the options that all share."""
    lines = ["examples:", *[f"  beam-lp {name} {example}" for example in examples], ""]
    add: AddOption = commands.add_parser(
        name,
        help=job,
        description=f"{job[0].upper()}{job[1:]}.",
        epilog="\n".join([*lines, _BEAM_OPTIONS, f"Exit status: {statuses}, 2 for an error."]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    ).add_argument
    if name != "monitor":
        add("files", nargs="+", metavar="FILE", help="Parquet, or CSV with a header; or a pattern")
    add(
        "--key",
        required=name != "monitor",
        action="append",
        metavar="COL[,COL]",
        help="the key's column or columns",
    )
    default = "0, or a fresh one with --measure" if name == "sample" else "0"
    add(
        "--seed",
        type=int,
        metavar="N",
        help=f"another makes other random choices (default: {default})",
    )
    add("--json", action="store_true", help="print JSON")
    return add


def _number(add: AddOption, flag: str, default: float, meaning: str) -> None:
    letter = "N" if isinstance(default, int) else "X"
    meaning += f" (default: {default:g})"
    add(flag, type=type(default), default=default, metavar=letter, help=meaning)


def _amounts(add: AddOption) -> None:
    add("--delta", metavar="COL", help="the signed amounts (default: 1 for each row)")
    _number(add, "--decimals", 6, "places kept of an amount")


def _naming(add: AddOption) -> None:
    """The options of a command that gives keys."""
    add("--exact", action="store_true", help="read twice, for exact values and keys of any length")
    _number(add, "--max-key-bytes", 64, "longest key shown")
    add("--width", type=int, metavar="N", help="buckets in a row; raise it if the sketch fails")


def _sample(commands: Any) -> None:
    add = _command(
        commands,
        "sample",
        "draw keys in proportion to |net value|^p",
        [
            "payments.csv --key account --delta amount -p 1 -k 20",
            "'logs/*.parquet' --key host,path -p 0.5 -k 100 --json",
            "clicks.csv --key page --measure huber:3 --window 100000",
        ],
        "0 for a sample (an empty one too), 1 if the sampler failed",
    )
    _amounts(add)
    _number(add, "-p", 1.0, "the power, from 0.1 to 2; or 0 for uniform draws")
    _number(add, "-k", 100, "the number of draws")
    add("--replace", action="store_true", default=None, help="draw independently: keys may repeat")
    add(
        "--method",
        choices=["fast", "perfect", "precision"],
        default="fast",
        help="the last two draw independently, and take time in proportion to k (default: fast)",
    )
    add("--eps", type=float, metavar="X", help="the error allowed to those two (default: 0.1)")
    add("--failure", type=float, metavar="X", help="how often they, or -p 0, fail (default: 0.05)")
    _naming(add)
    add("--measure", metavar="G", help=f"draw independently, exactly by G(value): {MEASURE_FORMS}")
    add(
        "--deletions",
        action="store_true",
        help="with --measure: read three times, to allow negative amounts",
    )
    add("--window", type=int, metavar="N", help="with --measure: only the last N rows count")
    add(
        "--time",
        metavar="COL",
        help="with --window: numbers or ISO times that order the rows (default: as in the files)",
    )
    add(
        "--reservoirs",
        type=int,
        metavar="N",
        help="with --measure: candidates held; raise it if the sampler fails",
    )


def _norm(commands: Any) -> None:
    add = _command(
        commands,
        "norm",
        "estimate the L_p norm of the net values",
        [
            "payments.csv --key account --delta amount -p 1 --eps 0.02",
            "'logs/*.parquet' --key host,path -p 0 --json",
        ],
        "0 for an estimate",
    )
    _amounts(add)
    _number(add, "-p", 1.0, "the power, from 0.1 to 2; or 0 to count the non-zero keys")
    _number(add, "--eps", 0.05, "the relative error allowed")
    _number(add, "--failure", 0.05, "the chance of a larger error")
    add(
        "--method",
        choices=["auto", "fast", "stable"],
        default="auto",
        help="stable is smaller than fast, and far slower (default: auto)",
    )


def _heavy(commands: Any) -> None:
    add = _command(
        commands,
        "heavy",
        "list the keys with a large share of the sum of |net value|^p",
        [
            "payments.csv --key account --delta amount --phi 0.01",
            "'logs/*.parquet' --key host -p 2 --phi 0.05 --json",
        ],
        "0 for a list (an empty one too), 1 if the sketch failed",
    )
    _amounts(add)
    _number(add, "-p", 1.0, "the power, from 0.1 to 2")
    _number(add, "--phi", 0.01, "every key with this share is listed, and none with under half")
    _number(add, "--failure", 0.05, "the chance of a wrong list")
    _naming(add)


def _duplicates(commands: Any) -> None:
    add = _command(
        commands,
        "duplicates",
        "find keys that occur in more than one row",
        ["orders.csv --key order_id", "'logs/*.parquet' --key host,path -k 50000 --json"],
        "0 for an answer (with or without duplicates), 1 if the sketch failed",
    )
    _number(add, "-k", 10_000, "keys to sample and count, unless they are dense whole numbers")


def _monitor(commands: Any) -> None:
    add = _command(
        commands,
        "monitor",
        "follow a stream's norm, and name the keys that change",
        [
            "--threshold 10000 --duration 40",
            "--source incoming/ --key client.ip --delta bytes --every 60 --dead-letters bad",
        ],
        "0 when the stream has ended, 130 if interrupted",
    )
    sources = (
        "a folder in which files of JSON Lines appear, kafka://HOST:PORT/TOPIC, "
        "pubsub://projects/..., or traffic, which is made up and has an attack after 20 s"
    )
    add("--source", default="traffic", help=f"{sources} (default: traffic)")
    _amounts(add)
    add("--deletions", action="store_true", help="allow negative amounts, with a larger sketch")
    _number(add, "-p", 2.0, "the power, from 0.1 to 2")
    _number(add, "--every", 5.0, "seconds from one reading to the next")
    add("--threshold", type=float, metavar="X", help="raise an alert when the norm reaches it")
    _number(add, "--eps", 0.1, "the relative error allowed")
    _number(add, "--phi", 0.25, "name every key with this share of a change")
    _number(add, "--allowed-lateness", 0.0, "seconds for which late updates still join the norm")
    add("--duration", type=int, metavar="N", help="stop a folder or traffic after so many seconds")
    add("--output", metavar="PREFIX", help="also write JSON Lines, to PREFIX-*.jsonl")
    add("--dead-letters", metavar="PREFIX", help="write bad records there, not to standard error")
