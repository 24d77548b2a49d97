"""The options that several commands share. It imports nothing heavy, so that --help is quick."""

import argparse
import csv
from collections.abc import Callable

AddOption = Callable[..., argparse.Action]

FILES = "a file, a folder, a pattern, or - for standard input"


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
    formats = ["csv", "tsv", "jsonl", "json", "excel", "parquet", "avro", "orc", "arrow", "lines"]
    add("--format", choices=formats, metavar="NAME", help=", ".join(formats))
    add("--sheet", metavar="NAME", help="a workbook's sheet, by name or number")
    add("--words", action="store_true", help="each word of plain text is a key")
    add("--encoding", metavar="NAME", help="such as cp1252, cp1251 or shift_jis")
    add("--delimiter", type=_delimiter, metavar="C", help="one character, tab, or spaces")
    add("--decimal-mark", choices=[".", ","], metavar="C", help="a point or a comma")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row has names")
    add("--header-rows", type=int, metavar="N", help="rows of names or units (default: 1)")
    add("--skip-lines", type=int, metavar="N", help="lines above the header, or the first row")
    add("--no-quotes", dest="quotes", action="store_false", help="quotes are plain text")
    if not stream:
        add("--bad-rows", metavar="FILE", help="write bad rows there as JSON Lines, and go on")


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
