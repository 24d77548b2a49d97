"""The flags that say how tables are compared, and which of them go together."""

import argparse
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import TypeVar

from beam_lp.cli.options import flag_of
from beam_lp.core.errors import show
from beam_lp.core.names import is_number
from beam_lp.files.discovery import File
from beam_lp.files.request import FileOptions
from beam_lp.reconciling.settings import Settings

FOR_TABLES = ("primary_key", "ignore", "rename", "by_value", "tolerance")
FOR_KEYS = ("key", "delta", "group_by")

_Name = TypeVar("_Name")
_Value = TypeVar("_Value")


def settings_of(arguments: argparse.Namespace) -> Settings:
    rename = _once_each("rename", arguments.rename or ())
    tolerance = _once_each("tolerance", getattr(arguments, "tolerance", None) or ())
    key, ignore = arguments.primary_key, arguments.ignore
    return Settings.of(key, ignore, rename, arguments.by_value, tolerance)


def _once_each(option: str, pairs: Iterable[tuple[_Name, _Value]]) -> dict[_Name, _Value]:
    found: dict[_Name, _Value] = {}
    for name, value in pairs:
        if found.setdefault(name, value) != value:
            what = "all columns" if name is None else show(name)
            raise ValueError(f"{flag_of(option)} is given twice for {what}")
    return found


def refuse(arguments: argparse.Namespace, options: Iterable[str], why: str) -> None:
    """Raises ValueError if one of the options was given. `why` follows its flag."""
    for option in options:
        value = getattr(arguments, option, None)
        if value is not None and value is not False:
            raise ValueError(f"{flag_of(option)} {why}")


def of_side(files: list[File], arguments: argparse.Namespace, side: str) -> list[File]:
    """The files, with what flags like --before-sheet say of them."""
    given = {each.name: vars(arguments).get(f"{side}_{each.name}") for each in fields(FileOptions)}
    given = {name: value for name, value in given.items() if value is not None}
    return [file._replace(options={**file.options, **given}) for file in files]


def with_header(
    files: list[File], arguments: argparse.Namespace, primary_key: Sequence[str]
) -> list[File]:
    """A primary key that is given by name shows that there is a header."""
    if arguments.header is not None or all(map(is_number, primary_key)):
        return files
    return [file._replace(options={"header": True, **file.options}) for file in files]
