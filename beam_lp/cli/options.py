"""The options that several commands share. It imports nothing heavy, so that --help is quick."""

import argparse
import csv
from collections.abc import Callable
from typing import Any

AddOption = Callable[..., argparse.Action]

FILES = "a file, a folder, a pattern, a table's address, or - for standard input"


def flag_of(name: str) -> str:
    return "-" * min(len(name), 2) + name.replace("_", "-")


def number(add: AddOption, flag: str, default: float, meaning: str, is_set: bool = True) -> None:
    """Without `is_set`, the default is only shown, so that a stored sketch's value can win."""
    add(
        flag,
        type=type(default),
        default=default if is_set else None,
        metavar="N" if isinstance(default, int) else "X",
        help=f"{meaning} (default: {default:g})",
    )


def _columns(text: str) -> list[str]:
    return next(csv.reader([text]), None) or [""]


def _delimiter(text: str) -> str:
    return "\t" if text in ("tab", "\\t") else text


def reading(command: argparse.ArgumentParser, amounts: bool = True, stream: bool = False) -> None:
    """Which columns to read, and how the files are written."""
    add = command.add_argument_group("columns").add_argument
    meaning = f"by name or number (default: {'key' if stream else 'the whole row or line'})"
    add("--key", action="extend", type=_columns, metavar="COL[,COL]", help=meaning)
    if amounts:
        add("--delta", metavar="COL", help="the signed amounts (default: 1 for each row)")
        number(add, "--decimals", 6, "places kept of an amount", is_set=False)
    add("--clean-keys", action="store_true", help="join keys that differ in spaces or Unicode form")
    meaning = "whether folders called name=value are columns of a whole row (default: they are)"
    add("--partitions", action=argparse.BooleanOptionalAction, default=True, help=meaning)
    meaning = "whether a pandas index is part of a whole row (default: if it holds data)"
    add("--index", action=argparse.BooleanOptionalAction, help=meaning)
    add = command.add_argument_group("files (by default, as each one's start shows)").add_argument
    add("--words", action="store_true", help="each word of plain text is a key")
    _file_options(add, "")
    if not stream:
        add("--bad-rows", metavar="FILE", help="write bad rows there as JSON Lines, and go on")
    add = command.add_argument_group("change feeds").add_argument
    meaning = "debezium or delta: an input that is such a feed stands for the table that it builds"
    add("--changelog", choices=["debezium", "delta"], metavar="NAME", help=meaning)
    add("--table", metavar="NAME", help="the one to read, if the feed has several")
    number(add, "--remember", 500_000, "messages whose repeats can be dropped", is_set=False)
    meaning = "a deleted row's nulls and zeros are its values, since before images are whole"
    add("--full-rows", action="store_true", help=meaning)


def _file_options(add: AddOption, side: str) -> None:
    """With a `side`, they are hidden copies like --before-sheet, and have no default."""

    def option(name: str, meaning: str, **more: Any) -> None:
        dest = f"{side}_{more.pop('dest', name)}".replace("-", "_").lstrip("_")
        more |= {"help": argparse.SUPPRESS, "default": None} if side else {"help": meaning}
        add(f"--{side}-{name}" if side else f"--{name}", dest=dest, **more)

    formats = ["csv", "tsv", "jsonl", "json", "excel", "parquet", "avro", "orc", "arrow", "lines"]
    option("format", ", ".join(formats), choices=formats, metavar="NAME")
    option("sheet", "a workbook's sheet, by name or number", metavar="NAME")
    option("encoding", "such as cp1252, cp1251 or shift_jis", metavar="NAME")
    option("delimiter", "one character, tab, or spaces", type=_delimiter, metavar="C")
    option("decimal-mark", "a point or a comma", choices=[".", ","], metavar="C")
    if side:
        option("header", "", action="store_true")
        option("no-header", "", dest="header", action="store_false")
    else:
        option("header", "whether the first row has names", action=argparse.BooleanOptionalAction)
    option("header-rows", "rows of names or units (default: 1)", type=int, metavar="N")
    option("skip-lines", "lines above the header, or the first row", type=int, metavar="N")
    option("no-quotes", "quotes are plain text", dest="quotes", action="store_false")


def reading_by_side(command: argparse.ArgumentParser) -> None:
    meaning = "Put before- or after- in front of one of those above, as in --after-sheet 2."
    group = command.add_argument_group("files of one side", meaning)
    for side in ("before", "after"):
        _file_options(group.add_argument, side)


def _renaming(text: str) -> tuple[str, str]:
    old, sign, new = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"write it like town=city, not {text!r}")
    return old, new


def _tolerance(text: str) -> tuple[str | None, float]:
    name, sign, step = text.rpartition("=")
    try:
        return name if sign else None, float(step)
    except ValueError:
        why = f"write it like 0.005 or price=0.005, not {text!r}"
        raise argparse.ArgumentTypeError(why) from None


def comparing(command: argparse.ArgumentParser, has_two_sides: bool) -> AddOption:
    """How tables are compared."""
    add = command.add_argument_group("tables").add_argument
    columns: dict[str, Any] = {"action": "extend", "type": _columns, "metavar": "COL[,COL]"}
    add("--primary-key", help="tell added, removed and edited rows apart", **columns)
    add("--ignore", help="leave out these columns", **columns)
    meaning = "read text as numbers, times and so on: 8.10 is then 8.1"
    add("--by-value", action="store_true", help=meaning)
    meaning = "match two columns of different names"
    add("--rename", action="append", type=_renaming, metavar="OLD=NEW", help=meaning)
    if has_two_sides:
        meaning = "numbers at most X apart are equal, in every numeric column or in one"
        add("--tolerance", action="append", type=_tolerance, metavar="[COL=]X", help=meaning)
    return add


def filtering(command: argparse.ArgumentParser, groups: bool) -> None:
    add = command.add_argument_group("rows").add_argument
    meaning = (
        "read only rows like 'year>=2020', \"city='New York' and day<2026-01-31\" or 'a in (1,2)'"
    )
    add("--where", action="append", metavar="TEST", help=meaning)
    if groups:
        meaning = "give a result for each value of these columns"
        add("--group-by", action="extend", type=_columns, metavar="COL[,COL]", help=meaning)
        number(add, "--max-groups", 100_000, "stop early if there are more")


def printing(command: argparse.ArgumentParser, report: bool = False) -> None:
    group = command.add_argument_group("output")
    either = group.add_mutually_exclusive_group()
    either.add_argument("--json", action="store_true", help="print JSON")
    either.add_argument("--csv", action="store_true", help="print CSV")
    if report:
        group.add_argument("--report", metavar="FILE.html", help="also write a page with charts")
