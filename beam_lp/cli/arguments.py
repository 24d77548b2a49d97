"""The commands and their options. It imports nothing heavy, so that --help is quick."""

import argparse
import textwrap
from collections.abc import Callable
from functools import partial

from beam_lp import __version__
from beam_lp.cli import options
from beam_lp.cli.details import DETAILS
from beam_lp.cli.options import FILES, AddOption, number

AddCommand = Callable[..., argparse.ArgumentParser]

_BEAM_OPTIONS = (
    "Other options go to Beam, such as --direct_num_workers=2. "
    "Write them with =, or after the files. By default the job runs on Beam's embedded runner, "
    "with a thread for each core up to eight, and downloads nothing."
)
_FORCE = "go on even if the inputs were read in different ways"
_OUTPUT = "the sketch's file, which is replaced whole or not at all"

MEASURE_FORMS = "power:P, l1l2, fair:TAU, huber:TAU, tukey:TAU or distinct"
SKETCH_TYPES = {
    "diff": "DiffSketch",
    "sample": "LpSampler",
    "heavy": "HeavyHitterSketch",
    "top": "TopKeySketch",
    "norm": "FastMomentSketch",
    "distinct": "DistinctSketch",
    "entropy": "EntropySketch",
    "recovery": "SparseRecovery",
    "l0": "L0Sampler",
    "perfect": "PerfectLpSampler",
    "precision": "PrecisionSampler",
    "stable": "StableSketch",
    "count-sketch": "CountSketch",
}


def parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    top = argparse.ArgumentParser(
        prog="beam-lp",
        description="Sample, measure and compare streams of (key, delta) updates.",
        epilog=_examples(
            "beam-lp",
            "sample payments.csv --key account --delta amount -k 20",
            "diff monday.csv tuesday.parquet --key account --delta amount",
            "sketch 'logs/*.jsonl.gz' --key user.id -o monday.blp",
            "COMMAND --help",
        ),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"beam-lp {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in (
        _sample,
        _norm,
        _heavy,
        _duplicates,
        _diff,
        _sketch,
        _merge,
        _show,
        _monitor,
        _warm,
    ):
        add(partial(_command, commands.add_parser))
    return top


def refuse(arguments: argparse.Namespace, case: str, *names: str) -> None:
    """Raises ValueError if one of these options is not at its default."""
    defaults = parser().parse_args([arguments.command, "FILE"])
    for name in names:
        if getattr(arguments, name) != getattr(defaults, name):
            raise ValueError(f"{options.flag_of(name)} does not apply {case}: leave it out")


def _examples(start: str, *examples: str) -> str:
    return "\n".join(["examples:", *[f"  {start} {example}".rstrip() for example in examples], ""])


def _paragraphs(texts: list[str]) -> str:
    filled = [textwrap.fill(text, 79, break_on_hyphens=False) for text in texts]
    return "\n\n".join(filled)


def _command(
    add_parser: AddCommand, name: str, purpose: str, statuses: str, *examples: str
) -> argparse.ArgumentParser:
    reads_data = name not in ("merge", "show", "warm")
    notes = DETAILS[name].strip().split("\n\n") if name in DETAILS else []
    notes += [_BEAM_OPTIONS] if reads_data else []
    notes.append(f"Exit status: {statuses}, 2 for an error.")
    command = add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        epilog="\n".join([_examples(f"beam-lp {name}", *examples), _paragraphs(notes)]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    if not reads_data:
        return command
    options.reading(command, amounts=name != "duplicates", stream=name == "monitor")
    if name != "monitor":
        options.filtering(command, groups=name in ("sample", "heavy", "norm", "diff"))
    if name != "sketch":
        options.printing(command, report=name in ("sample", "heavy", "diff", "monitor"))
    if name not in ("monitor", "diff"):
        command.add_argument("files", nargs="+", metavar="FILE", help=FILES)
    default = "0, or a fresh one with --measure" if name == "sample" else "0"
    meaning = f"fixes the random choices (default: {default})"
    command.add_argument("--seed", type=int, metavar="N", help=meaning)
    return command


def _naming(add: AddOption) -> None:
    """The options of a command that gives keys."""
    add("--exact", action="store_true", help="read twice, for exact values and keys of any length")
    number(add, "--max-key-bytes", 64, "a longer key is named by a second pass")
    add("--width", type=int, metavar="N", help="buckets in a row; raise it if the sketch fails")


def _sample(new_command: AddCommand) -> None:
    add = new_command(
        "sample",
        "draw keys in proportion to |net value|^p",
        "0 for a sample (an empty one too), 1 if the sampler failed",
        "payments.csv --key account --delta amount -p 1 -k 20",
        "'logs/*.parquet' --key host,path -p 0.5 -k 100 --json",
        "flights.csv --key plane --delta delay --group-by carrier --rows drawn.csv",
        "clicks.csv --key page --measure huber:3 --window 100000",
    ).add_argument
    number(add, "-p", 1.0, "the power, from 0.1 to 2; or 0 for uniform draws")
    number(add, "-k", 100, "the number of draws")
    add("--replace", action="store_true", default=None, help="draw independently: keys may repeat")
    meaning = "the last two draw independently, and take time in proportion to k (default: fast)"
    add("--method", choices=["fast", "perfect", "precision"], default="fast", help=meaning)
    add("--eps", type=float, metavar="X", help="the error allowed to those two (default: 0.1)")
    add("--failure", type=float, metavar="X", help="how often they, or -p 0, fail (default: 0.05)")
    _naming(add)
    meaning = "write the drawn keys' input rows, with their probabilities, as .csv or .parquet"
    add("--rows", metavar="FILE", help=meaning)
    add("--measure", metavar="G", help=f"draw independently, exactly by G(value): {MEASURE_FORMS}")
    meaning = "with --measure: read three times, to allow negative amounts"
    add("--deletions", action="store_true", help=meaning)
    add("--window", type=int, metavar="N", help="with --measure: only the last N rows count")
    meaning = "with --window: numbers or ISO times that order the rows (default: as in the files)"
    add("--time", metavar="COL", help=meaning)
    meaning = "with --measure: candidates held; raise it if the sampler fails"
    add("--reservoirs", type=int, metavar="N", help=meaning)


def _norm(new_command: AddCommand) -> None:
    add = new_command(
        "norm",
        "estimate the L_p norm of the net values",
        "0 for an estimate",
        "payments.csv --key account --delta amount -p 1 --eps 0.02",
        "'logs/*.parquet' --key host,path -p 0 --json",
    ).add_argument
    number(add, "-p", 1.0, "the power, from 0.1 to 2; or 0 to count the non-zero keys")
    number(add, "--eps", 0.05, "the relative error allowed")
    number(add, "--failure", 0.05, "the chance of a larger error")
    meaning = "stable is smaller than fast, and far slower (default: auto)"
    add("--method", choices=["auto", "fast", "stable"], default="auto", help=meaning)


def _heavy(new_command: AddCommand) -> None:
    add = new_command(
        "heavy",
        "list the k largest keys, or those with a large share of the sum of |net value|^p",
        "0 for a list (an empty one too), 1 if the sketch failed",
        "payments.csv --key account --delta amount -k 20",
        "payments.csv --key account --delta amount --phi 0.01",
        "'logs/*.parquet' --key host -p 2 --phi 0.05 --json",
    ).add_argument
    add(
        "-k", type=int, metavar="N", help="list the N keys of largest |net value|, and not by share"
    )
    number(add, "-p", 1.0, "the power, from 0.1 to 2")
    number(add, "--phi", 0.01, "every key with this share is listed, and none with under half")
    number(add, "--failure", 0.05, "the chance of a wrong list")
    _naming(add)


def _duplicates(new_command: AddCommand) -> None:
    add = new_command(
        "duplicates",
        "find keys that occur in more than one row",
        "0 for an answer (with or without duplicates), 1 if the sketch failed",
        "orders.csv --key order_id",
        "'logs/*.parquet' --key host,path -k 50000 --json",
    ).add_argument
    number(add, "-k", 10_000, "keys to sample and count, unless they are dense whole numbers")


def _sizing(add: AddOption, k: str) -> None:
    """The parameters of a `DiffSketch`."""
    number(add, "--capacity", 5000, "list every key if at most so many differ", False)
    add("-k", type=int, metavar="N", help=k)
    number(add, "--eps", 0.05, "the relative error allowed in an estimate", False)
    number(add, "--failure", 0.05, "the chance of a larger error", False)
    number(add, "--max-key-bytes", 64, "a longer key can be named only from the data", False)


def _diff(new_command: AddCommand) -> None:
    command = new_command(
        "diff",
        "report which rows, cells or keys changed from the first input to the second",
        "0 if nothing differs, 1 if something does",
        "table.parquet export.csv --primary-key id --ignore updated_at",
        "monday.csv tuesday.csv --key account --delta amount",
        "export/ table.parquet",
        "monday.blp tuesday.blp --report changes.html",
    )
    options.reading_by_side(command)
    add = options.comparing(command, has_two_sides=True)
    meaning = "with --primary-key: list every row that differs, however many do"
    add("--all", action="store_true", help=meaning)
    add("-o", "--output", metavar="FILE", help="write all of them there, as .parquet or .csv")
    add("--max-differences", type=int, metavar="N", help="exit with 0 if at most so many differ")
    add = command.add_argument
    add("before", metavar="BEFORE", help=f"{FILES}; of data or of stored sketches")
    meaning = "the same. A stored sketch brings its parameters and columns"
    add("after", metavar="AFTER", help=meaning)
    add("--force", action="store_true", help=_FORCE)
    _sizing(add, "how many rows, largest changes or drawn keys to show (default: 20)")


def _sketch(new_command: AddCommand) -> None:
    command = new_command(
        "sketch",
        "store a small sketch of files, by default for diff",
        "0 when it is stored",
        "monday.csv --key account --delta amount -o monday.blp",
        "table.parquet --primary-key id -o table.blp",
        "logs/ --key host --type heavy --phi 0.01 -o gs://bucket/hosts.blp",
    )
    options.comparing(command, has_two_sides=False)
    add = command.add_argument
    add("-o", "--output", required=True, metavar="FILE", help=_OUTPUT)
    types = ", ".join(SKETCH_TYPES)
    add("--type", choices=SKETCH_TYPES, metavar="T", help=f"{types} (default: diff)")
    add("--like", metavar="FILE", help="take a stored sketch's type, parameters and columns")
    _sizing(add, "keys drawn or listed (default: 100; 20 for diff; 1 for perfect and precision)")
    number(add, "-p", 1.0, "the power; for sample and norm it may be 0", False)
    number(add, "--phi", 0.01, "for heavy, the share that makes a key heavy", False)
    add("--replace", action="store_true", default=None, help="for sample and l0: keys may repeat")
    add("--width", type=int, metavar="N", help="buckets or counters in a row")
    number(add, "--depth", 5, "for count-sketch, the rows", False)


def _merge(new_command: AddCommand) -> None:
    add = new_command(
        "merge",
        "add and subtract stored sketches",
        "0 when it is stored",
        "'days/*.blp' -o week.blp",
        "week.blp today.blp --minus oldest.blp -o week.blp",
    ).add_argument
    add("files", nargs="+", metavar="FILE", help=FILES)
    add("--minus", nargs="+", action="extend", default=[], metavar="FILE", help="subtract these")
    add("--force", action="store_true", help=_FORCE)
    add("-o", "--output", required=True, metavar="FILE", help=_OUTPUT)


def _show(new_command: AddCommand) -> None:
    command = new_command(
        "show",
        "print a stored sketch's parameters and result",
        "0 for a result, 1 if the sketch cannot answer",
        "monday.blp",
        "hosts.blp --json",
    )
    command.add_argument("file", metavar="FILE", help="a stored sketch, or - for standard input")
    options.printing(command)


def _monitor(new_command: AddCommand) -> None:
    add = new_command(
        "monitor",
        "follow a stream's norm, and name the keys that change",
        "0 when the stream has ended, 130 if interrupted",
        "--threshold 10000 --duration 40",
        "--source incoming/ --key client.ip --delta bytes --every 60 --bad-rows bad",
    ).add_argument
    sources = (
        "a folder in which files appear, kafka://HOST:PORT/TOPIC[?options_file=FILE], "
        "pubsub://projects/... on Dataflow, or traffic, which is made up and has an attack "
        "after 20 s"
    )
    add("--source", default="traffic", help=f"{sources} (default: traffic)")
    add("--deletions", action="store_true", help="allow negative amounts, with a larger sketch")
    number(add, "-p", 2.0, "the power, from 0.1 to 2")
    number(add, "--every", 5.0, "seconds from one reading to the next")
    add("--threshold", type=float, metavar="X", help="alert once, when the running norm reaches it")
    number(add, "--eps", 0.1, "the relative error allowed")
    number(add, "--phi", 0.25, "name every key with this share of a change")
    number(add, "--allowed-lateness", 0.0, "seconds for which late updates still join the norm")
    meaning = "wait so many seconds for messages that are out of order, and report later ones"
    add("--max-delay", type=float, metavar="X", help=meaning)
    add("--silent-windows", action="store_true", help="report the fall when the stream stops")
    meaning = "shards that add up bundles (default: chosen for the runner)"
    add("--fanout", type=int, metavar="N", help=meaning)
    add("--duration", type=int, metavar="N", help="stop a folder or traffic after so many seconds")
    add("-o", "--output", metavar="PREFIX", help="also write JSON Lines, to PREFIX-*.jsonl")
    add("--bad-rows", metavar="PREFIX", help="write bad rows there, not to standard error")


def _warm(new_command: AddCommand) -> None:
    purpose = "compile every kernel now, so that no later run or worker has to"
    new_command("warm", purpose, "0 when all are in the cache", "")
